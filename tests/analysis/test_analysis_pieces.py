"""Each public piece of the analysis, alone."""

import brute_force
import numpy as np
import pytest
import sympy as sp
from known_points import ORIGIN, model, p3, x, y, z

from tvmodel import TVModelError, analysis

HORN = np.array([np.roll([1, -1, 1, 1, -1], k) for k in range(5)])


def matrices(hessians):
    return {tuple(hessian.matrix) for hessian in hessians}


def test_the_active_set_is_exact_and_counts_bounds_and_equalities():
    problem = model(x, x + y <= 1, x <= 1 + sp.Rational(1, 10**200), sp.Eq(z, 0), bounds={y: (0, 5)})
    assert analysis.active_set(problem, [1, 0, 0]) == ("c1", "c3", "y (lower bound)")


def test_a_piece_refuses_an_infeasible_point_and_names_the_constraint():
    with pytest.raises(TVModelError, match="violates c1"):
        analysis.g2_cone(model(x, x >= 1), [0])


def test_the_multiplier_cone_has_every_extreme_ray():
    cone = analysis.multiplier_cone(model(-x - y, x <= 0, y <= 0, x + y <= 0), [0, 0])
    assert cone.coordinates == ("tau", "c1", "c2", "c3")
    assert (set(cone.rays), cone.lineality) == ({(1, 1, 1, 0), (1, 0, 0, 1)}, ())


def test_dependent_equalities_give_a_line_of_multipliers():
    cone = analysis.multiplier_cone(model(x, sp.Eq(x, y**2), sp.Eq(2 * x, y**4)), [0, 0])
    [(tau, first, second)] = cone.lineality
    assert (len(cone.rays), tau, first / second) == (1, 0, -2)


def test_there_is_no_multiplier_away_from_a_fritz_john_point():
    assert analysis.multiplier_cone(model(x, x <= 0), [0]).is_trivial


@pytest.mark.parametrize("seed", range(40))
def test_the_rays_of_the_multiplier_cone_are_the_circuits(seed):
    functions = [f for f in brute_force.degenerate_problem(seed) if not f.equality]
    problem = brute_force.model_of(functions)
    rays = analysis.multiplier_cone(problem, [0] * len(problem.variables)).rays

    def directions(vectors):
        return sorted(tuple(np.round(np.array(v, dtype=float) / float(max(v)), 9)) for v in vectors)

    assert directions(rays) == directions(brute_force.multipliers(functions))


def test_g1_and_g2_differ_at_a_cusp():
    g1, g2 = analysis.g1_cone(p3(3), ORIGIN), analysis.g2_cone(p3(3), ORIGIN)
    assert (g1.rays, g1.lineality) == ((), ((0, 0, 1),))
    assert (g2.rays, g2.lineality) == (((0, -1, 0),), ((0, 0, 1),))


@pytest.mark.parametrize(
    ("objective", "expected"),
    [
        (x**2 + x * y, {(2, 1, 1, 0)}),
        (sp.Max(0, x) ** 2 + y**2, {(0, 0, 0, 2), (2, 0, 0, 2)}),
        (sp.Max(0, x) ** 2 + sp.Min(0, 3 * x) ** 2 / 9 + y**2, {(2, 0, 0, 2)}),
        (x * sp.Abs(x) + y**2, {(-2, 0, 0, 2), (2, 0, 0, 2)}),
        (sp.Max(0, x - 1) ** 2 + y**2, {(0, 0, 0, 2)}),
        (sp.Piecewise((x**2, x < 0), (3 * x**2, True)) + y, {(2, 0, 0, 0), (6, 0, 0, 0)}),
    ],
)
def test_generalised_hessians(objective, expected):
    assert matrices(analysis.generalised_hessians(model(objective), [0, 0])) == expected


def test_pieces_that_do_not_meet_give_no_hessian():
    three_lines = model(sp.Max(0, x) ** 2 + sp.Max(0, y) ** 2 + sp.Max(0, x + y) ** 2)
    found = matrices(analysis.generalised_hessians(three_lines, [0, 0]))
    assert len(found) == 6 and not found & {(2, 0, 0, 2), (2, 2, 2, 2)}


def test_hessians_are_weighted_by_the_multiplier():
    [hessian] = analysis.generalised_hessians(p3(1), ORIGIN, multiplier=[0, 3, 3])
    assert hessian.matrix == sp.diag(0, 6, 6)


def test_a_true_kink_has_no_generalised_hessian():
    with pytest.raises(analysis.Undecidable, match=r"Abs\(x\)"):
        analysis.generalised_hessians(model(sp.Abs(x)), [0])


def test_the_qualifications_name_the_constraints_at_fault():
    problem = model(-z, x <= 0, 2 * x <= y**2, z <= 0, y <= 0, y >= x**2)
    assert analysis.licq(problem, ORIGIN).constraints == ("c1", "c2", "c4", "c5")
    assert analysis.mfcq(problem, ORIGIN).constraints == ("c4", "c5")
    assert analysis.strict_complementarity(problem, ORIGIN).constraints == ("c1", "c2")


def test_mfcq_can_hold_without_licq():
    problem = model(-x, x <= 0, 2 * x <= y**2)
    found = [
        piece(problem, [0, 0]) for piece in (analysis.licq, analysis.mfcq, analysis.strict_complementarity)
    ]
    assert [finding.verdict for finding in found] == ["fails", "holds", "holds"]


@pytest.mark.parametrize(("shift", "verdict"), [(1, "holds"), (0, "fails"), (-1, "fails")])
def test_horns_matrix_is_on_the_edge_of_strict_copositivity(shift, verdict):
    matrix = sp.Matrix(HORN) + sp.eye(5) * sp.Rational(shift, 10**40)
    assert analysis.strict_copositivity(matrix).verdict == verdict


@pytest.mark.parametrize("seed", range(80))
def test_copositivity_agrees_with_eigenvalues_on_every_face(seed):
    random = np.random.default_rng(seed)
    size = random.integers(2, 6)
    half = random.integers(-1, 3, (size, size))
    form, below = half + half.T + np.eye(size, dtype=int), random.integers(-2, 2, (random.integers(7), size))
    level = random.integers(-1, 2, (random.integers(2), size))
    found = analysis.strict_copositivity(form, below, level)
    assert found.verdict == ("holds" if brute_force.least_curvature(form, below, level) > 1e-9 else "fails")
    if found.verdict == "fails":
        d = np.array(found.direction)
        assert any(d) and all(below @ d <= 0) and not any(level @ d) and d @ form @ d == found.curvature <= 0


def test_copositivity_is_undecided_without_time():
    found = analysis.strict_copositivity(HORN, time_limit=0)
    assert found.verdict == "undecided" and "time limit" in found.reason


@pytest.mark.parametrize("matrix", [[[1, 2]], [[1, 2], [3]], [[float("nan")]], [[None]]])
def test_a_bad_matrix_is_refused(matrix):
    with pytest.raises(TVModelError, match="the matrix must"):
        analysis.strict_copositivity(matrix)
