"""Phase 1: to a point at which the objective has a value, by restoration from several starts."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from tvmodel.problem import TINY, Vector
from tvmodel.result import Status
from tvmodel.solver.ending import Ending
from tvmodel.solver.form import Form, Point
from tvmodel.solver.infeasibility import almost_feasible, no_feasible_point, on_linear_rows
from tvmodel.solver.neighbours import Neighbours
from tvmodel.solver.presolve import Presolve
from tvmodel.solver.record import Record
from tvmodel.solver.restoration import Restoration, RestorationSettings, Restored
from tvmodel.solver.sizes import fit_inside
from tvmodel.support.reductions import count, greatest, where

_RADII = (1e-2, 0.1, 1.0, 1.0, 3.0, 3.0, 10.0, 10.0)  # of the random restarts, beside the variables' scale
_RESTART_WORK = 20_000  # iterations times variables, after which no more restarts begin


class Entry:
    """Finds the point that a step rule begins from, or goes on from when it has lost the equalities.

    Attributes:
        was_cramped: A descent has ended where something is undefined, so the sizes may be too large.
    """

    def __init__(
        self, form: Form, presolve: Presolve, restoration: Restoration, neighbours: Neighbours, record: Record
    ) -> None:
        self._form, self._presolve, self._restoration = form, presolve, restoration
        self._neighbours, self._record, self.was_cramped = neighbours, record, False

    def run(
        self,
        point: Point,
        goal: Callable[[Point], bool] | None = None,
        *,
        inset: float | None = None,
        guess: Vector | None = None,
        restarts: bool = True,
    ) -> Point | Ending:
        """A linearised point that has its objective. The arguments are those of `Restoration.run`."""
        form, record, begun = self._form, self._record, len(self._record.history)
        if goal is None and inset is None and form.admits(point) and self._valued(point) is not None:
            return point
        best: Restored | None = None
        undefined: Restored | None = None
        units, has_vertex = point.norms + point.terms + TINY, False
        end = self._restoration.run(point, goal, inset=inset, guess=guess)
        others = self._other_starts(lambda: undefined or best or end)
        for number in range(100):
            if end.reached and (valued := self._valued(end.point)) is not None:
                return valued
            if not has_vertex and count(form.broken(end.point, end.point) > form.nonlinear):
                # The simplex method needs no interior, and shows which limits leave no room for one.
                if isinstance(
                    vertex := on_linear_rows(form.problem, end.point.x, record.seconds_left()), Ending
                ):
                    return vertex
                form.linearise(start := form.point(vertex))
                self._presolve.find_equalities(start, record.seconds_left())
                has_vertex, start = True, form.moved(start, start.x)
                record.pass_through(form, start, 1.0)
                end = self._restoration.run(start, goal, inset=inset)
                continue
            if end.reached or not form.defined(end.point):
                if undefined is None and (valued := self._at_limit(end.point)) is not None:
                    return valued
                if undefined is None and len(end.point.terms):
                    fit_inside(form, end.point)
                    self.was_cramped = True
                undefined = undefined or end
            elif best is None or greatest(end.misses(form) / units) < greatest(best.misses(form) / units):
                best = end
            costly = number > 1 and (
                (len(record.history) - begun) * form.n > _RESTART_WORK or record.spent > 0.5
            )
            costly |= best is not None and not (record.may_restart() or almost_feasible(form, best))
            if not restarts or costly or (x := next(others, None)) is None:
                break
            form.linearise(start := form.point(x))
            record.pass_through(form, start, 1.0)
            inward = inset if undefined is None or number % 2 else RestorationSettings.inset
            end = self._restoration.run(start, goal, inset=inward)
        if best is None or (undefined is not None and not np.isnan(undefined.point.objective)):
            assert undefined is not None
            return Ending(Status.EVALUATION_ERROR, form.explain(undefined.point))
        if restarts and not almost_feasible(form, best):
            best = self._restoration.run(best.point, goal, guess=best.multipliers, thorough=True)
            if best.reached and inset is None and (valued := self._valued(best.point)) is not None:
                return valued
        ending = no_feasible_point(form, self._presolve, best)
        is_last = ending.status is Status.INFEASIBLE and not record.may_restart()
        return ending._replace(final=True) if is_last else ending

    def without_room(self, point: Point) -> Point | Ending | None:
        """If some of the tight limits turn out to imply equalities, the point to go on from with those."""
        if not self._presolve.find_equalities(point, self._record.seconds_left()):
            return None
        self._form.linearise(moved := self._form.point(point.x))
        return self.run(moved)

    def _valued(self, point: Point) -> Point | None:
        form = self._form
        if len(point.gradient):
            return point if form.defined(point) else None
        return (
            point if math.isnan(point.objective) and form.evaluate(point) and form.linearise(point) else None
        )

    def _at_limit(self, point: Point) -> Point | None:
        """The point with pinned variables just off zero, if the functions have a limit there."""
        form, found, before = self._form, [], (self._form.lower, self._form.upper)
        for distance in (TINY**0.5, TINY):
            if (x := self._presolve.off_zero(point.x, distance)) is None:
                return None
            form.linearise(near := form.point(x))
            if not form.defined(near) or count(form.broken(near, near)) or self._valued(near) is None:
                break
            found.append(np.append(near.values, near.objective))
        if len(found) == 2 and np.allclose(found[0], found[1], rtol=1e-12, atol=1e-50):
            return near
        form.restrict(*before, form.equality, form.dropped)
        return None

    def _other_starts(self, best: Callable[[], Restored]) -> Iterator[Vector]:
        """Where to try next, given the best descent so far."""
        form, random, point = self._form, self._neighbours.random, best().point
        if not form.defined(point) or not (count(form.broken(point, point)) or np.isnan(point.objective)):
            yield point.x  # from which the next descent moves inside
        if form.defined((end := best()).point) and count(end.misses(form)) and almost_feasible(form, end):
            yield from self._neighbours.rounded(end.point)
        for radius in _RADII:
            point = best().point
            move = radius * point.scale * random.uniform(0.3, 1, form.n) * random.choice((-1, 1), form.n)
            below, above = point.x - form.lower, form.upper - point.x
            move = where(where(move > 0, above, below) < abs(move) / 2, -move, move)
            yield point.x + np.clip(move, -0.9 * below, 0.9 * above)
