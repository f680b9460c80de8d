"""The methods that a user may choose, and their settings."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from tvmodel.errors import OptionError
from tvmodel.solver.settings import require_between

HessianRule = Literal["identity", "bfgs", "exact"]
PerConstraint = float | Mapping[str, float]


def _require_rule(rule: str, allowed: tuple[str, ...]) -> None:
    if rule not in allowed:
        raise OptionError(f"hessian must be one of {', '.join(map(repr, allowed))}, not {rule!r}")


def _require_each(name: str, numbers: PerConstraint, low: float) -> None:
    named = numbers.items() if isinstance(numbers, Mapping) else [("", numbers)]
    for key, number in named:
        require_between(f"{name}[{key!r}]" if key else name, number, low)


@dataclass(frozen=True, kw_only=True)
class Adaptive:
    """The default: Newton-like steps from (2.1) or from inside a barrier, whichever suits the model.

    It converges superlinearly at regular solutions.

    Attributes:
        hessian: "exact", or "bfgs", which is also what a problem with no second derivatives gets.
    """

    name: ClassVar[str] = "adaptive"
    hessian: Literal["exact", "bfgs"] = "exact"

    def __post_init__(self) -> None:
        _require_rule(self.hessian, ("exact", "bfgs"))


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


Method = Adaptive | LineSearch | UnitStep | TopkisVeinott
_NAMED: dict[str, Method] = {
    each.name: each for each in (Adaptive(), LineSearch(), UnitStep(), TopkisVeinott())
}


def method_named(method: str | Method) -> Method:
    """A method object, from itself or from its name."""
    if isinstance(method, Method):
        return method
    if not isinstance(method, str) or method not in _NAMED:
        raise OptionError(
            f"method must be one of {', '.join(map(repr, _NAMED))} or a method object, not {method!r}"
        )
    return _NAMED[method]
