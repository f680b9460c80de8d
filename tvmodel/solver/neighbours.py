"""Looking beyond first-order steps for a better feasible point: off a saddle, a kink, a plateau or a cusp."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse

from tvmodel.linalg.curvature import low_curvature_directions
from tvmodel.linalg.kkt import Factors
from tvmodel.problem import EPSILON, TINY, Mask, Matrix, Vector
from tvmodel.solver.feasibility import is_feasible
from tvmodel.solver.form import ROUNDING, Form, Point
from tvmodel.solver.restoration import Restoration
from tvmodel.solver.sizes import SizeSettings
from tvmodel.support.reductions import count, finite_signed, greatest, joined, magnitude, total, where


@dataclass(frozen=True)
class NeighbourSettings:
    """Lengths are in units of the variables' scale.

    Attributes:
        flat: Curvature below this share of the objective's variation does not show a minimum.
        firm: A limit whose force is above this share of it is followed, and any other may be left.
        lengths: Of the steps along negative or no curvature. In a large model a flat direction gets one.
        radii: Of the random neighbours.
        bisections: How closely the edge of a plateau is sought.
        singly: How many of the variables with the steepest slopes are also moved alone.
    """

    flat: float = 1e-6
    firm: float = 1e-7
    lengths: tuple[float, ...] = tuple(10.0**-power for power in range(10))
    radii: tuple[float, ...] = (1e-4, 1e-2, 0.3)
    bisections: int = 16
    singly: int = 6


_SETTINGS = NeighbourSettings()


class Neighbours:
    """Each method returns a linearised point that has its objective, or None."""

    def __init__(self, form: Form, restoration: Restoration, tolerance: float) -> None:
        self._form, self._restoration, self._tolerance = form, restoration, tolerance

    @cached_property
    def random(self) -> np.random.Generator:
        return np.random.default_rng(0)

    def off_saddle(self, point: Point, y: Vector, variation: float, level: float = 0.0) -> Point | None:
        """A clearly better point near a KKT point.

        `variation` is the objective's largest so far, and `level` the relative error in the forces.
        """
        form, n = self._form, self._form.n
        # Slopes show nothing at a kink, nor of a row that has none or that needs a huge multiplier.
        hidden = form.problem.piecewise or (
            form.has_nonlinear
            and (
                EPSILON**0.5 * total((y * point.norms)[form.nonlinear]) > total(point.gradient * point.scale)
                or (count(point.norms) < form.m and count(form.blind(point)))
            )
        )
        if hidden and (better := self.at_random(point, y, 0.0)[0]) is not None:
            return better
        hessian = form.hessian(point, y)
        if form.problem.hessian_pattern is None or form.is_convex_qp or not count(form.free):
            return None
        pull, squares = magnitude(point.gradient * point.reach), point.scale * point.scale
        equalities = form.has_exact or form.has_nonlinear_equality
        if not count(hessian) and (equalities if pull == 0 else not form.has_nonlinear):
            return None
        bending = min(variation, magnitude(hessian[:n] * point.reach * point.reach))
        worth = max(pull, bending, EPSILON * variation, 1e-2 * min(variation, abs(point.objective)))
        # An objective that has been zero throughout has shown no unit but that of its curvature.
        unit = worth or _SETTINGS.flat * self._largest_curvature(point, hessian) or 1.0
        slopes, moving, firm = point.gradient + form.combination(point.jacobian, y), form.free, form.equality
        pushes, least = abs(slopes) * point.reach, max(_SETTINGS.firm, 100 * level) * unit
        if form.has_bounds:
            near = form.distance(point, slopes) < _SETTINGS.firm * point.scale
            moving = moving > (near & (pushes > least))
        if form.has_inequality:
            firm = firm | (y * point.norms > least)
        kept, metric, matrix = joined((moving, firm)), unit / squares, form.matrix(point, hessian)
        # In a large model, curvature that is merely gentle is that of a fine grid.
        flat = _SETTINGS.flat if not form.is_large or pull == 0 else -_SETTINGS.flat
        # Near an inflection, the square of the curvature is the slope times the third derivative.
        inflection = (
            min(10 * (variation * greatest(pushes[moving])) ** 0.5, _SETTINGS.flat * variation) / unit
        )
        flat = max(flat, inflection) if not form.is_large or inflection > 10 * _SETTINGS.flat else flat
        if matrix.factor(kept, joined((-flat * metric, form.no_rows)), metric) is not None:
            return None
        across = None
        if count(firm & form.nonlinear):
            across = form.matrix(point).factor(kept, joined((metric, form.no_rows)), metric)
        curvature, followed, loose = self._cone(point, hessian / unit, kept)
        for heading, bend in low_curvature_directions(curvature, followed, loose, max(flat, _SETTINGS.flat)):
            is_flat = bend >= -_SETTINGS.flat
            lengths = _SETTINGS.lengths[2:3] if is_flat and form.is_large and pull else _SETTINGS.lengths
            shortest = _SETTINGS.lengths[2 if is_flat else 3]  # of those that are always tried
            for length in lengths:
                found = self._along(point, y, length * heading * point.scale, across)
                if (better := self._better(found, point, y, worth)) is not None:
                    return better
                if length <= shortest and not found[0].objective > point.objective + self._least(
                    point, worth
                ):
                    break  # shorter steps would show nothing either
        if (better := self._off_plateau(point, y, hessian, worth)) is not None:
            return better
        return self.across_plateau(point, y, 1) if pull <= EPSILON * abs(point.objective) else None

    def _off_plateau(self, point: Point, y: Vector, hessian: Vector, worth: float) -> Point | None:
        """Bisect for the edge of a plateau, between it and the start, in the variables that do nothing here.

        A long step can throw a peak or a sigmoid off its data.
        """
        form, least, low, high = self._form, self._least(point, worth), 0.0, 2.0
        effect = (abs(point.gradient) + abs(hessian[: form.n]) * point.scale) * point.scale
        effect += form.combination(point.slopes, form.equality | (y != 0)) * point.scale
        way = (form.problem.start - point.x) * (effect <= _SETTINGS.flat * abs(point.objective))
        for _ in range(_SETTINGS.bisections if count(way) else 0):
            trial = form.point(point.x + (share := (low + high) / 2) * way)
            admitted = not count(form.broken(trial, point)) and form.evaluate(trial)
            if admitted and trial.objective < point.objective - least and form.linearise(trial):
                return trial
            low, high = (share, high) if trial.objective <= point.objective + least else (low, share)
            if low == 1:
                break
        return None

    def _along(self, point: Point, y: Vector, step: Vector, across: Factors | None) -> tuple[Point, bool]:
        """The feasible point near the end of a step. Factors `across` the firm rows bend it along them."""
        form, x = self._form, point.x + step
        if across is not None:
            for _ in range(3):
                misses = finite_signed(form.point(x).values - point.values)
                x = x - across.solve(joined((form.no_variables, misses)), 1e-6)[: form.n]
        return self._feasible(x, y)

    def best_of(self, candidates: Iterable[Vector], point: Point, y: Vector) -> Point | None:
        """The best of the feasible points nearest to these, if it is clearly better."""
        best = None
        for x in candidates:
            best = self._better(self._feasible(x, y), best or point, y, 0.0) or best
        return best

    def at_random(self, point: Point, y: Vector, tau: float) -> tuple[Point | None, bool]:
        """A better point among random neighbours, and whether each of them was feasible or came back.

        Half of them lie downhill. A move that would cross a bound goes the other way. What a neighbour gains
        by missing the equalities is charged at tau times y.
        """
        form, conclusive, unit = self._form, True, abs(point.gradient).dot(point.scale)
        slopes = point.gradient * point.scale / (greatest(abs(point.gradient) * point.scale) or 1.0)
        for radius in _SETTINGS.radii:
            move = radius * point.scale * self.random.uniform(-1, 1, len(point.x))
            downhill = -radius * point.scale * slopes
            for step in (move, -move, downhill + move / 4, np.copysign(move, downhill)):
                x = point.x + where(
                    (point.x + step < form.lower) | (point.x + step > form.upper), -step, step
                )
                near = self._feasible(x, y)
                if not near[1]:  # restoration only closes in on a set with no inside
                    back = abs(near[0].x - point.x) < abs(step) / 10
                    form.linearise(snapped := form.point(where(back, point.x, near[0].x)))
                    promised = form.defined(snapped) and not count(form.broken(snapped, snapped))
                    near = (
                        (snapped, True) if promised and is_feasible(form, snapped, self._tolerance) else near
                    )
                if (better := self._better(near, point, tau * y, unit)) is not None:
                    return better, False
                conclusive &= near[1]
        for variable in np.argsort(-abs(slopes * form.free))[: min(_SETTINGS.singly, count(slopes))]:
            x = point.x.copy()
            x[variable] -= _SETTINGS.radii[1] * np.copysign(point.scale, slopes)[variable]
            if (better := self._better(self._feasible(x, y), point, tau * y, unit)) is not None:
                return better, False
        return None, conclusive

    def zeroed(self, point: Point, step: Vector) -> Point | None:
        """The point with zero for the small variables that are heading there, if that is no worse.

        Newton's method takes for ever to bring x**4 to 0, and only there does its slope cancel.
        """
        fading = (step * point.x < -0.05 * point.x**2) & (abs(point.x) < 0.05 * self._form.sizes)
        return self._no_worse(point.x * ~fading, point) if count(fading) else None

    def rounded(self, point: Point) -> Iterator[Vector]:
        """The point to ever fewer digits. A cusp's tip, or a set with no inside, may hold only such."""
        for digits in (6, 3, 2, 1):
            decade = 10.0 ** (digits - np.ceil(np.log10(point.scale)))
            yield (point.x * decade).round() / decade

    def rounder(self, point: Point) -> Point | None:
        """A point of rounder numbers that is better."""
        trials = (self._no_worse(x, point) for x in self.rounded(point))
        return next(
            (trial for trial in trials if trial is not None and trial.objective < point.objective), None
        )

    def further(self, before: Point, point: Point) -> Point:
        """The lowest point found by going on along a step, ever faster."""
        form, factor, step, best = self._form, 4.0, point.x - before.x, point
        while factor < 1e150:
            trial = form.point(x := before.x + factor * step)
            if count(form.broken(trial, point)) or count(trial.x != x) or not greatest(abs(x)) < 1e145:
                break
            if not (form.evaluate(trial) and self._is_below(trial, best.objective)):
                break
            best, factor = trial, factor * min(factor, 1e10)
        return best

    def _no_worse(self, x: Vector, point: Point) -> Point | None:
        form, trial = self._form, self._form.point(x)
        worse = (
            ~(abs(trial.values) <= np.maximum(abs(point.values), form.noise(point))) & form.nonlinear_equality
        )
        if (
            count(form.broken(trial, point) | worse)
            or not count(trial.x != point.x)
            or not form.evaluate(trial)
        ):
            return None
        excuse = abs(point.gradient).dot(abs(trial.x - point.x)) * form.has_nonlinear_equality
        return trial if trial.objective <= point.objective + excuse and form.linearise(trial) else None

    def _feasible(self, x: Vector, y: Vector) -> tuple[Point, bool]:
        """Where restoration leads from x, and whether that is feasible."""
        form, tolerance = self._form, self._tolerance
        form.linearise(start := form.point(x))
        guess = np.append(np.zeros(form.n), y * form.equality)
        end = self._restoration.run(
            start, lambda near: is_feasible(form, near, tolerance), guess=guess, counted=False
        )
        return end.point, end.reached

    def _better(self, found: tuple[Point, bool], point: Point, y: Vector, unit: float) -> Point | None:
        form, (near, feasible) = self._form, found
        if not (feasible and form.evaluate(near)):
            return None
        owed = abs(y).dot(abs(near.values) * form.equality) + self._least(point, unit)
        return near if self._is_below(near, point.objective - owed) else None

    def _is_below(self, trial: Point, value: float) -> bool:
        """Whether the objective is lower, by more than its rounding there. The point is then linearised."""
        form, objective = self._form, trial.objective
        return (
            objective < value and objective + form.inner_rounding(trial.x) < value and form.linearise(trial)
        )

    def _least(self, point: Point, unit: float) -> float:
        """The least change in the objective that counts."""
        noise = 100 * self._form.objective_noise(point) + TINY**0.5
        return self._tolerance * max(abs(point.objective), unit) + noise

    def _largest_curvature(self, point: Point, hessian: Vector) -> float:
        form = self._form
        return greatest(
            point.reach * form.matrix(point, hessian).terms(joined((point.reach, form.no_rows)))[: form.n]
        )

    def _cone(self, point: Point, hessian: Vector, kept: Mask) -> list[Matrix]:
        """H, the unit normals that a direction must follow, and those that it may only leave; all scaled."""
        form, n, scale = self._form, self._form.n, point.scale
        upper, jacobian = form.structure.kkt.hessian, form.structure.jacobian
        mixed, slopes = (
            hessian[n:] * scale[upper.rows] * scale[upper.columns],
            point.jacobian * point.reach[form.columns],
        )
        slopes /= np.sqrt(form.product(slopes * slopes, np.ones(n)) + TINY)[form.rows]
        below, above = point.x - form.lower, form.upper - point.x
        sides, own = where(above < below, 1.0, -1.0), hessian[:n] * scale**2
        if form.is_large:
            curvature = upper.symmetric(mixed) + scipy.sparse.diags_array(own)
            normals = scipy.sparse.vstack(
                (scipy.sparse.diags_array(sides), jacobian.matrix(slopes)), format="csr"
            )
        else:
            half = upper.array(mixed)
            curvature, normals = (
                half + half.T + np.diag(own),
                joined((np.diag(sides), jacobian.array(slopes))),
            )
        near = joined(
            (
                np.minimum(below, above) <= 1e-6 * scale,
                form.inequality & (point.values >= -1e-6 * point.norms),
            )
        )
        firm = kept == form.structure.kkt.is_row
        return [curvature, normals[np.flatnonzero(firm)], normals[np.flatnonzero(near > firm)]]

    def across_plateau(self, point: Point, y: Vector, per_decade: int) -> Point | None:
        """Where the objective has no slope at all: points across the bounds, and at every distance."""
        form, boxed = self._form, self._form.width < np.inf
        moves = [
            where(boxed, form.lower + share * form.width, point.x)
            for share in (0.5, 0.1, 0.9)
            if count(boxed)
        ]
        if (
            form.inexact is None and form.problem.scale is None
        ):  # a user's own function may not bear such moves
            heading = where(form.upper - point.x >= point.x - form.lower, 1.0, -1.0)
            heading *= point.size < SizeSettings.leftover
            heading = -np.sign(point.gradient) if count(point.gradient) and per_decade > 1 else heading
            lengths = np.logspace(-30, 30, 60 * per_decade + 1) if count(heading) else np.zeros(0)
            moves += [point.x + length * heading for length in lengths]
        for x in moves:
            trial = form.point(x)
            if count(~(form.violations(trial.values) <= ROUNDING * point.terms * form.equality)):
                continue
            if (better := self._better((trial, True), point, y, 0.0)) is not None:
                form.sizes = where(x != point.x, abs(x - point.x), form.sizes)
                form.measure(better)
                return better
        return None
