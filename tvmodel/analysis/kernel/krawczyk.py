"""Krawczyk's test on the KKT equations of the active constraints, and curvature over its box."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from flint import arb, arb_mat, fmpq

from tvmodel.analysis.kernel.balls import Balls
from tvmodel.analysis.kernel.jets import Enclosure, Evaluator
from tvmodel.analysis.kernel.limits import Undecidable, tick
from tvmodel.analysis.kernel.linear import ONE, Matrix, dense, is_definite
from tvmodel.analysis.kernel.program import Program, Row
from tvmodel.analysis.kernel.site import gradient_of, naming, weighted_hessian

LARGEST_SYSTEM = 200


class Linearisation:
    """The functions' values and derivatives over a box of points."""

    def __init__(self, program: Program, active: Sequence[Row], point: Sequence[arb]) -> None:
        at = Evaluator(Balls(), program.slopes(point))
        self.size, self.jets = len(point), []
        for row in (program.objective, *active):
            with naming(row):
                self.jets.append(at(row.function))
            if self.jets[-1].ties:
                raise Undecidable(f"{row.name} may have a kink in the box")
        self.gradient, *self.normals = (gradient_of(jet, self.size) for jet in self.jets)

    def hessian(self, multipliers: Sequence[arb]) -> Matrix:
        """The Hessian of the Lagrangian."""
        return dense(weighted_hessian([ONE, *multipliers], self.jets), self.size)

    def residual(self, multipliers: Sequence[arb]) -> arb_mat:
        """The gradient of the Lagrangian, above the active constraints' values."""
        stationarity = [
            sum(
                (u * normal[j] for u, normal in zip(multipliers, self.normals, strict=True)), self.gradient[j]
            )
            for j in range(self.size)
        ]
        return column([*stationarity, *(jet.value for jet in self.jets[1:])])

    def derivative(self, multipliers: Sequence[arb]) -> arb_mat:
        """The Jacobian of `residual` in the point and the multipliers."""
        top = [
            row + [normal[j] for normal in self.normals] for j, row in enumerate(self.hessian(multipliers))
        ]
        return arb_mat(top + [normal + [0] * len(self.normals) for normal in self.normals])

    def has_no_multiplier(self) -> bool:
        """Whether all the gradients, the objective's too, are sure to be independent."""
        gradients = arb_mat([self.gradient, *self.normals])
        return gradients.nrows() <= self.size and bool((gradients * gradients.transpose()).det() > 0)

    def least_squares(self, vector: arb_mat) -> arb_mat:
        """An enclosure of inv(J J') J v, for every J in the box. That it exists proves LICQ there."""
        tick()
        normals = arb_mat(self.normals)
        try:
            return (normals * normals.transpose()).solve(normals * vector, algorithm="precond")
        except ZeroDivisionError:
            raise Undecidable("the active gradients may be dependent") from None


@dataclass(frozen=True)
class KktBox:
    """A box with exactly one KKT point, at which LICQ and strict complementarity hold."""

    over: Linearisation
    point: list[arb]
    multipliers: list[arb]

    @property
    def hessian(self) -> arb_mat:
        return arb_mat(self.over.hessian(self.multipliers))

    def is_definite(self, penalty: fmpq) -> bool:
        """Whether W + penalty * J'J is positive definite, and so W on the null space of J."""
        matrix = self.hessian
        if self.multipliers:
            normals = arb_mat(self.over.normals)
            matrix += normals.transpose() * normals * arb(penalty)
        return is_definite(matrix.tolist())

    def curvature(self, direction: Sequence[float]) -> arb:
        """The curvature along the direction's projection on the null space of J."""
        vector = column(direction)
        if self.multipliers:
            vector -= arb_mat(self.over.normals).transpose() * self.over.least_squares(vector)
        return (vector.transpose() * self.hessian * vector)[0, 0]


def kkt_box(
    program: Program, active: Sequence[Row], centre: Sequence[fmpq], estimates: Sequence[fmpq], radius: fmpq
) -> KktBox:
    """Prove that the box of this radius holds exactly one KKT point, or raise `Undecidable`.

    Any KKT point in the box has its multipliers in their least-squares enclosure, where they are
    positive, so it solves the active equations. Those have one solution, by Krawczyk's theorem.
    """
    if len(centre) + len(active) > LARGEST_SYSTEM or not radius > 0:
        raise Undecidable(f"the KKT system has more than {LARGEST_SYSTEM} unknowns, or its box is empty")
    point = [arb(value) + arb(0, radius) for value in centre]
    _require_inactive(program, active, point)
    over = Linearisation(program, active, point)
    enclosure = (-over.least_squares(column(over.gradient))).entries() if active else []
    radii = [arb(radius)] * len(centre)
    radii += [
        (2 * (u - guess).abs_upper() + radius).upper() for u, guess in zip(enclosure, estimates, strict=True)
    ]
    offsets = [arb(0, r) for r in radii]
    multipliers = [guess + offset for guess, offset in zip(estimates, offsets[len(centre) :], strict=True)]
    for row, multiplier in zip(active, multipliers, strict=True):
        if not (row.equality or multiplier > 0):
            raise Undecidable(f"the multiplier of {row.name} may not be positive")
    residual = Linearisation(program, active, [arb(value) for value in centre]).residual(
        list(map(arb, estimates))
    )
    image = _krawczyk(residual, over.derivative(multipliers), column(offsets))
    if not all(abs(entry) < r for entry, r in zip(image.entries(), radii, strict=True)):
        raise Undecidable("the Krawczyk operator does not map the box into itself")
    return KktBox(over, point, multipliers)


def _require_inactive(program: Program, active: Sequence[Row], point: list[arb]) -> None:
    near, names = Enclosure(program.values(point)), {row.name for row in active}
    for row in program.rows:
        if row.name not in names and (row.equality or not near(row.function).value < 0):
            raise Undecidable(f"{row.name} may not hold strictly in the box")


def _krawczyk(residual: arb_mat, derivative: arb_mat, offsets: arb_mat) -> arb_mat:
    size = derivative.nrows()
    identity = arb_mat(size, size, 1)
    inverse = approximate_solve(derivative, identity)
    tick()
    return (identity - inverse * derivative) * offsets - inverse * residual


def approximate_solve(matrix: arb_mat, right: arb_mat) -> arb_mat:
    tick()
    try:
        return matrix.mid().solve(right.mid(), algorithm="approx").mid()
    except ZeroDivisionError:
        raise Undecidable("the KKT matrix is singular") from None


def column(entries: Sequence) -> arb_mat:
    return arb_mat([[entry] for entry in entries])
