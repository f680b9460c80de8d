"""Points at which second derivatives are flat."""

import pytest
import sympy as sp
from known_points import certified, model, p1, p3, x, y, z

CASES = {
    "P1": (p1(), "holds"),
    "P3": (p3(3), "holds"),
    "P1 upside down": (model(-y, x + 5 * z**2 <= 0, -x - y**5 <= 0), "fails"),
    "cusp": (model((x - 1) ** 2 + y**2, y <= -(x**3), y >= 0), "holds"),
    "cubic": (model(x**3), "fails"),
    "cubic on its bound": (model(x**3, x >= 0), "holds"),
    "cubic on the other bound": (model(x**3, x <= 0), "fails"),
    "negative quartic": (model(y**2 - x**4), "fails"),
    "quartic with a quintic": (model(x**4 - 9 * x**5 + y**2), "holds"),
    "Peano's surface": (model((y - x**2) * (y - 2 * x**2)), "fails"),
    "a curved valley that rises": (model(y**2 - 2 * x**2 * y + x**4 + x**6), "holds"),
    "a curved valley that falls": (model(y**2 - 2 * x**2 * y + x**4 - x**8), "fails"),
    "on a curved equality": (model(y - x**2 / 2, sp.Eq(y, sp.cosh(x) - 1)), "holds"),
    "on another": (model(y - x**2 / 2, sp.Eq(y, 1 - sp.cos(x))), "fails"),
    "transcendental": (model(sp.exp(x) - x - x**2 / 2 - sp.sin(x) ** 3 / 6), "holds"),
    "monkey saddle": (model(x**3 - 3 * x * y**2), "fails"),
    "even powers": (model(x**4 + (x + y) ** 6 + (y - z) ** 2), "holds"),
    "a power of a sum of squares": (model((x**2 + y**2) ** 2), "holds"),
    "even powers along a line": (model((x - y) ** 4 + z**4), "fails"),
    "even powers that a constraint pins": (model((x - y) ** 4, sp.Eq(x + y + x * y, 0)), "holds"),
    "two flat directions, mixed": (model(x**4 + y**4 - x**2 * y**2 / 2), "undecided"),
}


@pytest.mark.parametrize(("problem", "verdict"), CASES.values(), ids=CASES)
def test_flat_points_at_the_origin(problem, verdict):
    certificate = certified(problem)
    assert (certificate.rigor, certificate.fj2_ssosc) == ("exact", "fails")
    assert certificate.strict_local_minimum == verdict


@pytest.mark.parametrize(
    ("objective", "point", "is_global"),
    [
        ((sp.exp(x) + x - 3) ** 4 + (y - x) ** 6, [0.79206, 0.792061], True),
        ((sp.exp(x) + y - 3) ** 4 + (y - x) ** 4, [0.79206, 0.792061], True),
        (sp.exp(x) - 2 * x - x**6 / 10**9 + (y - x) ** 4, [0.693147, 0.693148], False),
    ],
)
def test_even_powers_at_a_transcendental_point(objective, point, is_global):
    certificate = certified(model(objective), point)
    assert (certificate.rigor, certificate.strict_local_minimum) == ("interval", "holds")
    assert (certificate.global_minimum == "holds") == is_global


def test_a_high_power_does_not_outweigh_a_square():
    root = sp.exp(x) + x - 3
    assert certified(model(root**4 - root**2 / 9), [0.7920599684306]).strict_local_minimum != "holds"
