"""Checks a solution by collocation against `solve_ivp`, and divides the steps that are too long.

Each step is followed from the solution's own state at its beginning. One run from the first values would
magnify rounding wherever the system is unstable, which is where it most needs control.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tvmodel.dynamics.collocation import Mesh
from tvmodel.dynamics.flow import Flow, IntegrationError, times_within
from tvmodel.dynamics.switches import merged
from tvmodel.evaluation.formulas import Formulas
from tvmodel.problem import TINY, Vector


@dataclass(frozen=True)
class CheckSettings:
    """How closely `solve_ivp` works, and what is too small to be an error.

    Attributes:
        closer: Its tolerance as a share of the accuracy that is checked.
        rounding: A state is never sized below this share of the terms that make up its change in a step.
        defects: So many times the miss in a step's own equations is put down to the solver, not to the mesh.
        samples: The points of each step at which the limits along the path are tested.
    """

    closer: float = 1e-3
    rounding: float = 1e-6
    defects: float = 10.0
    samples: int = 12


_SETTINGS = CheckSettings()


class Check:
    """The errors of a solution, each as a share of its state's largest size, or of its integral's.

    Args:
        flow: The states, followed by one for each integral.
        states: A row for each, at the nodes.
        given: Every other name. A control has a value for each step.
        times: Those of the mesh's edges.
        limits: Formulas that must not be positive at any time. The model holds them only at the nodes.
        solved: Whether the solver converged.

    Attributes:
        error: The larger of the worst error at a node, the sum of the errors at the steps' ends, and the
            worst excess over a limit.
        begins_outside: Whether the first values break a limit. That is no error, since nothing can mend it.
    """

    def __init__(
        self,
        flow: Flow,
        mesh: Mesh,
        times: Vector,
        states: Vector,
        given: Mapping[str, Any],
        accuracy: float,
        limits: Formulas,
        solved: bool,
    ) -> None:
        self._flow, self._mesh, self._times, self._given, self._accuracy = flow, mesh, times, given, accuracy
        own, self._sizes, defects = self._with_integrals(states[:, mesh.nodes].swapaxes(1, 2))
        self._initial, tolerance = own[:, 0], max(_SETTINGS.closer * accuracy, 1e-12)
        try:
            found = flow.across(self._initial, times[:-1], times[1:], given, tolerance, 1e3 * self._sizes)
            true = found.sol(mesh.points).reshape(len(own), mesh.steps, -1).swapaxes(1, 2)
            errors = abs(true - own)
            errors[: len(states)] -= _SETTINGS.defects * defects * solved
        except IntegrationError:
            errors = np.full(own.shape, np.inf)
        errors[len(states) :, :-1] = 0  # only the whole of an integral is used
        errors = errors.clip(0) / self._sizes[:, None, None]
        excess = self._excess(limits, states, _SETTINGS.defects * defects[:, 0]) * solved
        self.begins_outside = bool(excess[0, 0] > accuracy)
        excess[:, 0] *= not self.begins_outside
        worst = np.maximum(errors.max(axis=(0, 1)), excess.max(axis=0))
        self.error = float(max(tolerance, worst.max(), (sums := errors[:, -1].sum(axis=1)).max()))
        adding = (errors[sums > accuracy, -1] > accuracy / mesh.steps).any(axis=0)
        self._coarse = np.flatnonzero(adding | (worst > accuracy))

    def refined(self, always: bool) -> Mesh:
        """The mesh with each coarse step divided as `solve_ivp` divides it.

        Args:
            always: Whether to halve one that it takes whole.
        """
        edges, inner = self._mesh.edges, [np.zeros(0)]
        for step in self._coarse:
            given = {name: value[step] if np.ndim(value) else value for name, value in self._given.items()}
            begins, ends = self._times[step : step + 2]
            try:
                found = self._flow.across(
                    self._initial[:, step],
                    begins,
                    ends,
                    given,
                    self._accuracy,
                    1e3 * self._sizes,
                    first_step=1,
                ).t[1:-1]
            except IntegrationError:
                found = np.zeros(0)
            shares = np.array([0.5]) if always and not len(found) else found
            inner.append(edges[step] + (edges[step + 1] - edges[step]) * shares)
        return Mesh(merged(edges, np.concatenate(inner)), self._mesh.stages)

    def _excess(self, limits: Formulas, states: Vector, doubt: Vector) -> Vector:
        """By sample and step, how far the worst limit is passed, as a share of that limit's terms.

        `doubt` is the error that the solver may have left in each state, by step.
        """
        edges, shares = self._mesh.edges, np.linspace(0, 1, _SETTINGS.samples)[:, None]
        places = times_within(edges[:-1], edges[1:], shares)
        between = self._mesh.interpolated(states, places.ravel()).reshape(-1, *places.shape)
        clock = {self._flow.time: times_within(self._times[:-1], self._times[1:], shares)}
        given = {**self._given, **dict(zip(limits.variables, between, strict=True)), **clock}
        values, slopes = map(_finite, limits.linearised(given, places.shape))
        terms = abs(values) + np.einsum("lspk,s->lpk", abs(slopes), self._sizes[: len(states)])
        values = values - np.einsum("lspk,sk->lpk", abs(slopes), doubt)
        return (values / (terms.max(axis=(1, 2), keepdims=True) + TINY)).max(axis=0, initial=0)

    def _with_integrals(self, states: Vector) -> tuple[Vector, Vector, Vector]:
        """By point and step, the states and then the integrals over a step; their sizes; and the defects."""
        flow, mesh, n, lengths = self._flow, self._mesh, len(states), np.diff(self._times)
        clock = times_within(self._times[:-1], self._times[1:], mesh.points[:, None])
        own = np.concatenate([states, np.zeros((len(flow.states) - n, *clock.shape))])

        def at(values: Sequence[Vector] | Vector) -> dict[str, Any]:
            return {**self._given, **dict(zip(flow.states, values, strict=True)), flow.time: clock}

        def summed(rates: Vector) -> Vector:
            return np.einsum("ipk,p,k->ik", _finite(rates), mesh.weights, lengths)

        rates, slopes = map(_finite, flow.rates.linearised(at(own), clock.shape))
        defects = abs(mesh.differentiation @ (states - states[:, :1]) - lengths * rates[:n])[:, 1:]
        terms = summed((abs(slopes) * abs(own)).sum(axis=1)).max(axis=1)
        sizes = np.maximum(abs(own).max(axis=(1, 2)), _SETTINGS.rounding * terms)
        integrands = rates[n:]
        sizes[n:] += summed(abs(integrands)).sum(axis=1)
        for move in self._accuracy * np.diag(sizes)[: n if len(integrands) else 0]:
            # An integral such as that of a squared error near 0 can be known no better than its states allow.
            moved = flow.rates.values(at(own + move[:, None, None]), clock.shape)[n:]
            sizes[n:] += summed(abs(moved - integrands)).sum(axis=1) / self._accuracy
        own[n:, -1] = summed(integrands)
        return own, np.maximum(sizes, 1e-100), defects.max(axis=1, keepdims=True)


def _finite(values: Vector) -> Vector:
    return np.nan_to_num(values, posinf=0, neginf=0)
