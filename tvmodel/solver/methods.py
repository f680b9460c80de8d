"""The methods, each a choice of parts for the one loop."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from tvmodel.errors import OptionError
from tvmodel.problem import Problem, Vector
from tvmodel.solver.form import Form
from tvmodel.solver.scaling import Narrowing, Relative, Unscaled
from tvmodel.solver.settings import require_between
from tvmodel.solver.steps.arc import ArcSearch
from tvmodel.solver.steps.curvature import Bfgs, Constant, Curvature, Exact
from tvmodel.solver.steps.metric import AsGiven, Bounded, Damped, Metric
from tvmodel.solver.steps.search import Backtracking
from tvmodel.solver.steps.stepper import Parts
from tvmodel.solver.steps.weights import Doubling, Fixed, Shrinking
from tvmodel.solver.tolerances.steps import LIPSCHITZ_WEIGHT
from tvmodel.subproblem import Subproblem

HessianRule = Literal["identity", "bfgs", "exact"]
PerConstraint = float | Mapping[str, float]


def _require_rule(rule: str, allowed: tuple[str, ...]) -> None:
    if rule not in allowed:
        raise OptionError(f"hessian must be one of {', '.join(map(repr, allowed))}, not {rule!r}")


def _require_each(name: str, numbers: PerConstraint, low: float) -> None:
    named = numbers.items() if isinstance(numbers, Mapping) else [("", numbers)]
    for key, number in named:
        require_between(f"{name}[{key!r}]" if key else name, number, low)


def _by_row(form: Form, first: float, numbers: PerConstraint, default: float, what: str) -> Vector:
    """One number for each row. A family's name stands for all of its members."""
    if not isinstance(numbers, Mapping):
        return np.concatenate(([first], np.full(form.height - 1, float(numbers))))
    names = form.problem.constraint_names
    families = [name.partition("[")[0] for name in names]
    if unknown := set(numbers) - {*names, *families}:
        raise OptionError(f"{what} names {min(map(repr, unknown))}, which is not a constraint of the model")
    given = [
        numbers.get(name, numbers.get(family, default)) for name, family in zip(names, families, strict=True)
    ]
    return np.concatenate(([first], np.array(given, dtype=float)[form.structure.source]))


@dataclass(frozen=True, kw_only=True)
class Adaptive:
    """The default: shrinking weights, a second-order correction and scaling.

    It converges superlinearly at regular solutions.

    Attributes:
        hessian: "exact", or "bfgs", which is also what a problem with no second derivatives gets.
    """

    name: ClassVar[str] = "adaptive"
    hessian: Literal["exact", "bfgs"] = "exact"

    def __post_init__(self) -> None:
        _require_rule(self.hessian, ("exact", "bfgs"))

    def parts(self, form: Form, subproblem: Subproblem) -> Parts:
        curvature = Bfgs(form) if uses_bfgs(self, form.problem) else Exact(form)
        return Parts(Relative(), curvature, Damped(form), Shrinking(), ArcSearch(subproblem), normalise=True)


@dataclass(frozen=True, kw_only=True)
class _Published:
    alpha: float = 0.1
    objective_weight: float = 1.0
    weights: PerConstraint = 1.0
    hessian: HessianRule = "bfgs"
    hessian_bounds: tuple[float, float] = (1e-6, 1e8)

    def __post_init__(self) -> None:
        require_between("alpha", self.alpha, 0, 1)
        require_between("objective_weight", self.objective_weight, 0)
        _require_each("weights", self.weights, 0)
        _require_rule(self.hessian, ("identity", "bfgs", "exact"))
        if np.shape(self.hessian_bounds) != (2,):
            raise OptionError(f"hessian_bounds must be a pair (least, most), not {self.hessian_bounds!r}")
        require_between("the lower of hessian_bounds", self.hessian_bounds[0], 0)
        require_between("the upper of hessian_bounds", self.hessian_bounds[1], self.hessian_bounds[0])

    def _given_weights(self, form: Form) -> Vector:
        return _by_row(form, self.objective_weight, self.weights, 1.0, "weights")

    def _second_order(self, form: Form) -> tuple[Curvature, Metric]:
        if self.hessian == "identity":
            return Constant(form, 1.0), AsGiven()
        if uses_bfgs(self, form.problem):
            return Bfgs(form, self.hessian_bounds), AsGiven()
        return Exact(form), Bounded(form, self.hessian_bounds)


@dataclass(frozen=True, kw_only=True)
class LineSearch(_Published):
    """Algorithm 1 of Birge, Qi and Wei.

    Attributes:
        alpha: The share of the predicted decrease that a step must achieve.
        rho: The factor by which a refused step is shortened.
        objective_weight: c0.
        weights: The ci: one number, or numbers by constraint name with 1 for the rest.
        hessian: H is the "identity", a damped "bfgs" matrix or the convexified "exact" Hessian.
        hessian_bounds: (C2, C1), between which the eigenvalues of the last two are kept.
    """

    name: ClassVar[str] = "line-search"
    rho: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        require_between("rho", self.rho, 0, 1)

    def parts(self, form: Form, subproblem: Subproblem) -> Parts:
        search = Backtracking(self.alpha, self.rho)
        return Parts(Unscaled(), *self._second_order(form), Fixed(self._given_weights(form)), search)


@dataclass(frozen=True)
class Lipschitz:
    """Lipschitz constants of the gradients, for Theorem 5.1.

    Attributes:
        objective: L0.
        constraints: The Li: one number, or numbers by constraint name. Linear constraints need none.
    """

    objective: float
    constraints: PerConstraint = 0.0

    def __post_init__(self) -> None:
        for name, numbers in (("objective", self.objective), ("constraints", self.constraints)):
            for number in numbers.values() if isinstance(numbers, Mapping) else [numbers]:
                if number != 0:
                    require_between(f"a nonzero Lipschitz constant of the {name}", number, 0)


@dataclass(frozen=True, kw_only=True)
class UnitStep(_Published):
    """Algorithm 2: no line search. A refused step doubles the weights of the functions that refused it.

    It takes the arguments of `LineSearch` but `rho`. Given `lipschitz`, it starts from the weights of
    Theorem 5.1, under which no step is refused. They grow as 1 / C2, so H is then the identity by default.
    """

    name: ClassVar[str] = "unit-step"
    hessian: HessianRule = None  # type: ignore[assignment]
    lipschitz: Lipschitz | None = None

    def __post_init__(self) -> None:
        if self.lipschitz is not None and not isinstance(self.lipschitz, Lipschitz):
            raise OptionError(f"lipschitz must be a tvmodel.Lipschitz, not {self.lipschitz!r}")
        if self.hessian is None:
            object.__setattr__(self, "hessian", "bfgs" if self.lipschitz is None else "identity")
        super().__post_init__()

    def parts(self, form: Form, subproblem: Subproblem) -> Parts:
        weights = self._given_weights(form)
        if self.lipschitz is not None:
            constants = _by_row(form, self.lipschitz.objective, self.lipschitz.constraints, 0.0, "lipschitz")
            constants[0] /= 1 - self.alpha
            least = 1.0 if self.hessian == "identity" else self.hessian_bounds[0]
            weights = np.where(constants > 0, LIPSCHITZ_WEIGHT * constants / least, weights)
        return Parts(Unscaled(), *self._second_order(form), Doubling(weights), Backtracking(self.alpha, 0.0))


@dataclass(frozen=True, kw_only=True)
class TopkisVeinott:
    """The original method: the linear program (1.5), then the line search of Algorithm 1.

    Attributes:
        rescale: Shrink the unit of the variables, and with it the box on d, once the steps fill little of
            it. Without that the iterates zigzag, and the error falls only as 1 / k.
    """

    name: ClassVar[str] = "topkis-veinott"
    alpha: float = 0.1
    rho: float = 0.5
    rescale: bool = True

    def __post_init__(self) -> None:
        require_between("alpha", self.alpha, 0, 1)
        require_between("rho", self.rho, 0, 1)

    def parts(self, form: Form, subproblem: Subproblem) -> Parts:
        search = Backtracking(self.alpha, self.rho)
        scaling = Narrowing() if self.rescale else Unscaled()
        return Parts(scaling, Constant(form, 0.0), AsGiven(), Fixed(np.ones(form.height)), search)


Method = Adaptive | LineSearch | UnitStep | TopkisVeinott


def uses_bfgs(method: Method | _Published, problem: Problem) -> bool:
    """Whether the method builds its own curvature on this problem."""
    rule = getattr(method, "hessian", None)
    return rule == "bfgs" or (rule == "exact" and problem.hessian_pattern is None)


def method_named(method: str | Method) -> Method:
    """A method object, from itself or from its name."""
    if isinstance(method, Method):
        return method
    kinds = {kind.name: kind for kind in (Adaptive, LineSearch, UnitStep, TopkisVeinott)}
    if not isinstance(method, str) or method not in kinds:
        raise OptionError(
            f"method must be one of {', '.join(map(repr, kinds))} or a method object, not {method!r}"
        )
    return kinds[method]()
