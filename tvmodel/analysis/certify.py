"""From any point to the strongest certificate that can be had."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from flint import arb

from tvmodel.analysis import snapping, wording
from tvmodel.analysis.certificate import Certificate, Point, Rigor, Verdict
from tvmodel.analysis.exact.assembly import LARGEST_SIZE, exact_certificate, infeasible_certificate
from tvmodel.analysis.exact.geometry import Geometry
from tvmodel.analysis.interval import interval_certificate, refine
from tvmodel.analysis.kernel.floats import FloatProgram, FloatSite
from tvmodel.analysis.kernel.jets import Enclosure
from tvmodel.analysis.kernel.krawczyk import Linearisation
from tvmodel.analysis.kernel.limits import (
    NotSmooth,
    Undecidable,
    checked_limit,
    seconds_left,
    tick,
    working,
)
from tvmodel.analysis.kernel.program import Program
from tvmodel.analysis.kernel.site import Site
from tvmodel.analysis.numerical.assembly import POLISHED_TOLERANCE, RAW_TOLERANCE, numerical_certificate
from tvmodel.analysis.numerical.polish import Polished, polish
from tvmodel.analysis.points import GivenPoint, given_point
from tvmodel.derivatives import numeric_problem
from tvmodel.errors import OptionError
from tvmodel.result import Result

if TYPE_CHECKING:
    from tvmodel.model import Model
    from tvmodel.problem import Problem

# How far Newton's method may move the point, relative to the size of each coordinate.
_REACH_FROM_CONVERGED = 1e-3
_REACH_FROM_FLOATS = 1e-5
_REACH_FROM_EXACT = 1e-13
_BEYOND_ROUNDING = 1e-13
_SECONDS_TO_SHARPEN = 4.0  # for an exact form of what floating point has already settled


def certify_point(
    model: Model, point: Any, *, time_limit: float | None = None, problem: Problem | None = None
) -> Certificate:
    """Say what a point is. `tvmodel.certify` is this, with the recourse term and a result's parameters.

    Args:
        point: A `Result`, values by variable, or an array. Exact numbers mean that very point. Floats
            mean a point within rounding and a solver's error, and a `Result` one that may be further off.
        time_limit: In seconds; 60 by default. What is not settled by then is `undecided`.
        problem: The numeric problem, if its objective has a term that the symbolic one lacks.
    """
    seconds = checked_limit(time_limit)
    if model.recourse is not None and problem is None:
        raise OptionError(
            "a model with recourse is certified by tvmodel.certify, which adds its second stage"
        )
    given = given_point(model, point)
    try:
        with working(seconds), np.errstate(all="ignore"):
            certificate = _Certifier(
                model, given, point if isinstance(point, Result) else None, problem
            ).run()
    except Undecidable as error:
        certificate = _undecided(model, given, str(error))
    moved = np.array([float(value) for value in certificate.point.values()]) - given.floats
    return replace(certificate, distance=float(np.abs(moved).max()))


def _undecided(model: Model, given: GivenPoint, reason: str) -> Certificate:
    values = given.coordinates if given.is_exact else given.floats.tolist()
    point = Point(dict(zip(model.variable_names, values, strict=True)))
    return Certificate(
        model, point, Rigor.EXACT if given.is_exact else Rigor.NUMERICAL, wording.all_undecided(reason)
    )


class _Certifier:
    """Tries the levels of rigor, and notes why the stronger ones did not succeed."""

    def __init__(
        self, model: Model, given: GivenPoint, result: Result | None, problem: Problem | None
    ) -> None:
        self.model, self.given, self.result, self.problem = model, given, result, problem
        self.program = Program.of(model)
        self.notes: list[str] = []
        self.reach = _REACH_FROM_EXACT if given.is_exact else _REACH_FROM_FLOATS
        if result is not None and result.success:
            self.reach = _REACH_FROM_CONVERGED
        self._tried: set[snapping.Candidate] = set()
        self._literal: Certificate | None = None  # of the floats as written, if they may be a mere rounding

    def run(self) -> Certificate:
        if self.given.is_exact and self.problem is None:
            try:
                return self._as_given()
            except NotSmooth:
                raise
            except Undecidable as error:
                tick()
                self.notes.append(wording.sentence(f"there is no exact analysis, because {error}"))
        floats = FloatProgram(self.program, self.problem or numeric_problem(self.model))
        start = floats.at(self.given.floats)
        polished = polish(start, self.reach)
        site, tolerance = (polished.site, POLISHED_TOLERANCE) if polished else (start, RAW_TOLERANCE)
        best = numerical_certificate(self.model, site, tolerance)
        if self.problem is None:
            best = next(self._proofs(start, polished, best), best)
        return best if best.rigor is Rigor.EXACT else replace(best, notes=(*best.notes, *self.notes))

    def _as_given(self) -> Certificate:
        site = Site(self.program, self.given.coordinates)
        if site.violated:
            return infeasible_certificate(self.model, site)
        if site.size > LARGEST_SIZE:
            raise Undecidable(f"the model has more than {LARGEST_SIZE} variables")
        return exact_certificate(self.model, Geometry(site))

    def _proofs(
        self, start: FloatSite, polished: Polished | None, numerical: Certificate
    ) -> Iterator[Certificate]:
        """Certificates that are proofs, about the nearest points first."""
        site = polished.site if polished else start
        snaps = not self.given.is_exact and len(start.x) <= LARGEST_SIZE
        if snaps:
            typed = all(float(f"{x:.10g}") == x for x in start.x)
            yield from self._snapped(start, [self.given.coordinates] if typed else [], numerical)
            yield from self._snapped(start, snapping.rounded_points(site, snapping.NEAR), numerical)
        if polished:
            try:
                root = refine(self.program, polished, self.reach)
                if self.given.is_exact and not root.agrees_with(self.given.coordinates):
                    raise Undecidable("the nearest KKT point is not quite the given one")
                yield from self._snapped(
                    start, snapping.reconstructed(root.point) if snaps else [], numerical
                )
                yield interval_certificate(self.model, self.program, root)
            except Undecidable as error:
                irregular = Verdict.FAILS in (numerical.licq, numerical.strict_complementarity)
                cause = "it needs LICQ and strict complementarity" if irregular else error
                self.notes.append(wording.sentence(f"there is no interval proof, because {cause}"))
        if self._literal is not None and numerical.kkt is not Verdict.HOLDS:
            yield self._literal
        at_cusp = numerical.fritz_john is Verdict.UNDECIDED and numerical.mfcq is Verdict.FAILS
        unfinished = self.result is not None and numerical.strict_local_minimum is not Verdict.HOLDS
        if snaps and (at_cusp or unfinished):
            yield from self._snapped(start, snapping.rounded_points(start, snapping.FAR), numerical)
        if not self.given.is_exact and (at_cusp or numerical.fritz_john is Verdict.FAILS):
            outside_cusp = at_cusp and self.result is None and start.violations.max() > _BEYOND_ROUNDING
            yield from self._confirmed(numerical, outside_cusp)

    def _snapped(
        self, start: FloatSite, candidates: Iterable[snapping.Candidate], numerical: Certificate
    ) -> Iterator[Certificate]:
        """The certificates of the candidates that are exactly feasible, no worse, and exactly FJ."""
        settled = numerical.strict_local_minimum is not Verdict.UNDECIDED
        try:
            with working(min(seconds_left() / 2, _SECONDS_TO_SHARPEN if settled else np.inf)):
                certificates = (self._at_candidate(start, point, numerical) for point in candidates)
                found = next(filter(None, certificates), None)
        except Undecidable:
            return
        if found is not None and not (settled and _gave_up(found)):
            yield found

    def _at_candidate(
        self, start: FloatSite, point: snapping.Candidate, numerical: Certificate
    ) -> Certificate | None:
        if point in self._tried:
            return None
        self._tried.add(point)
        try:
            site = Site(self.program, point)
            if site.violated or self._is_worse(site, start) or _is_plainly_not_stationary(site):
                return None
            geometry = Geometry(site)
            if geometry.multiplier is None:
                return None
            certificate = exact_certificate(self.model, geometry)
        except Undecidable:
            tick()
            return None
        if not _may_be_a_rounding(certificate, numerical):
            return certificate
        if point == self.given.coordinates and not _gave_up(certificate):
            self._literal = certificate
        return None

    def _is_worse(self, site: Site, start: FloatSite) -> bool:
        """Whether the objective is higher than at the given point, beyond what its violations could gain."""
        new, old = (
            Enclosure(self.program.values(point))(self.program.objective.function).value
            for point in (site.balls, [arb(x) for x in start.x.tolist()])
        )
        violation = float(np.nan_to_num(start.violations, posinf=0.0).max(initial=0.0))
        gain = 100 * float(np.abs(start.gradient).sum()) * min(max(violation, 1e-15), 1e-6)
        return bool(new > old + gain)

    def _confirmed(self, numerical: Certificate, outside_cusp: bool) -> Iterator[Certificate]:
        """The exact form of a clear failure, unless rounding makes the point fail for another reason.

        Just outside a cusp, a point can be far from any feasible one, so there a small violation counts.
        """
        try:
            exact = self._as_given()
        except Undecidable:
            return
        grounds = [(c.findings["fritz_john"].evidence, c.active) for c in (exact, numerical)]
        if grounds[0] == grounds[1] or (outside_cusp and grounds[0][0].get("rule") == "infeasible"):
            yield exact


def _may_be_a_rounding(exact: Certificate, numerical: Certificate) -> bool:
    """Where every feasible point is FJ, so is a mere rounding of the solution.

    It is not KKT. Descent gives it away, as does a strict minimum that floating point finds beside it.
    """
    if exact.kkt is not Verdict.FAILS or exact.strict_local_minimum is Verdict.HOLDS:
        return False
    return exact.strict_local_minimum is Verdict.FAILS or numerical.strict_local_minimum is Verdict.HOLDS


def _is_plainly_not_stationary(site: Site) -> bool:
    """Most candidates are mere roundings. Balls show that at a fraction of the cost of exact numbers."""
    try:
        return Linearisation(site.program, site.active, site.balls).has_no_multiplier()
    except Undecidable:
        return False


def _gave_up(certificate: Certificate) -> bool:
    """Whether a budget, rather than the mathematics, left the main question open."""
    finding = certificate.findings["strict_local_minimum"]
    return finding.verdict is Verdict.UNDECIDED and finding.reason != wording.sentence(
        wording.BEYOND_SECOND_ORDER
    )
