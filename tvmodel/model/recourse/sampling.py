"""Scenarios drawn from SciPy distributions."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from numbers import Integral
from typing import Any

import numpy as np

from tvmodel.errors import ModelError
from tvmodel.model.recourse.arrays import MAX_SCENARIO_NUMBERS
from tvmodel.problem import Vector

METHODS = ("sobol", "monte-carlo", "gauss")
_MAX_NODES = 256
_NORMAL_REACH = 12.0


@dataclass(frozen=True, eq=False)
class Sampling:
    """Scenarios to be drawn from a SciPy distribution.

    Attributes:
        distribution: A list of univariate distributions, one for each independent component; one
            univariate distribution for all components; or a multivariate one.
        count: The number of scenarios. `gauss` takes the largest full grid within it.
        method: `sobol` (scrambled), `monte-carlo` or `gauss` (a product quadrature rule).
        seed: The same seed gives the same scenarios.
    """

    distribution: Any
    count: int = 4096
    method: str = "sobol"
    seed: int = 0

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise ModelError(f"recourse: sampling method {self.method!r} is not one of {', '.join(METHODS)}")
        for name, value, least in (("count", self.count, 1), ("seed", self.seed, 0)):
            if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
                raise ModelError(f"recourse: {name} must be a whole number, at least {least}, not {value!r}")
        if not is_distribution(self.distribution):
            raise ModelError("recourse: Sampling needs a SciPy distribution, such as scipy.stats.norm(0, 1)")

    def draw(self, width: int, stream: int = 0) -> tuple[Vector, Vector | None]:
        """Scenarios of `width` components, and their weights (None: equal).

        Different streams of one seed are independent of each other.
        """
        if self.count * width > MAX_SCENARIO_NUMBERS:
            raise ModelError(f"recourse: scenarios are limited to {MAX_SCENARIO_NUMBERS:,} numbers in all")
        generator = np.random.default_rng([self.seed, stream])
        try:
            with np.errstate(all="ignore"):
                values, weights = self._draw(width, generator)
        except ModelError:
            raise
        except (TypeError, ValueError) as error:
            raise ModelError(f"recourse: cannot draw from the distribution: {error}") from None
        if np.isnan(values).any():
            raise ModelError("recourse: the distribution gives NaN; check its parameters")
        return values, weights

    def _draw(self, width: int, generator: np.random.Generator) -> tuple[Vector, Vector | None]:
        source = self.distribution
        if isinstance(source, list | tuple):
            _require_width(len(source), width)
            return self._independent(list(source), generator)
        if _is_univariate(source):
            return self._independent([source] * width, generator)
        if is_multivariate_normal(source):
            from scipy.stats import norm

            _require_width(len(source.mean), width)
            standard, weights = self._independent([norm()] * width, generator)
            variances, axes = np.linalg.eigh(source.cov)
            # The symmetric square root is unique, so the scenarios do not depend on LAPACK's choice of axes.
            return source.mean + standard @ (axes * np.sqrt(variances.clip(0)) @ axes.T), weights
        if self.method != "monte-carlo":
            raise ModelError(
                f"recourse: {self.method!r} needs independent components or a multivariate normal; "
                'use Sampling(distribution, method="monte-carlo") for this distribution'
            )
        return np.reshape(source.rvs(size=self.count, random_state=generator), (self.count, -1)), None

    def _independent(self, parts: list[Any], generator: np.random.Generator) -> tuple[Vector, Vector | None]:
        if not all(_is_univariate(part) and np.ndim(part.support()[0]) == 0 for part in parts):
            raise ModelError("recourse: give a list of distributions, each univariate with scalar parameters")
        if self.method == "gauss":
            return _product_rule(parts, self.count)
        if self.method == "sobol":
            from scipy.stats import qmc

            # One point first, since SciPy warns of a first draw whose size is not a power of 2.
            engine = qmc.Sobol(len(parts), bits=53, rng=generator)
            values = np.vstack([engine.random(1), engine.random(self.count - 1)])
        else:
            values = generator.random((self.count, len(parts)))
        for column, part in enumerate(parts):
            values[:, column] = _quantile(part, values[:, column].clip(2.0**-54, 1 - 2.0**-53))
        return values, None


def is_distribution(source: Any) -> bool:
    """Whether `source` is a SciPy distribution, or a list of them."""
    parts = source if isinstance(source, list | tuple) else [source]
    return bool(parts) and all(_is_univariate(part) or hasattr(part, "rvs") for part in parts)


def default_sampling(source: Any) -> Sampling:
    """How a bare distribution is sampled: by Sobol points if it allows that, else by Monte Carlo."""
    sobol = isinstance(source, list | tuple) or _is_univariate(source) or is_multivariate_normal(source)
    return Sampling(source, method="sobol" if sobol else "monte-carlo")


def is_multivariate_normal(source: Any) -> bool:
    """Whether `source` came from `scipy.stats.multivariate_normal(...)`."""
    from scipy.stats import multivariate_normal

    return isinstance(source, type(multivariate_normal()))


def _is_univariate(source: Any) -> bool:
    return hasattr(source, "ppf") or hasattr(source, "icdf")


def _require_width(given: int, width: int) -> None:
    if given != width:
        raise ModelError(f"recourse: the distribution has {given} component(s) but H has {width} row(s)")


def _quantile(part: Any, below: Vector) -> Vector:
    return part.ppf(below) if hasattr(part, "ppf") else part.icdf(below)


def _product_rule(parts: list[Any], count: int) -> tuple[Vector, Vector]:
    order = max(n for n in range(1, _MAX_NODES + 1) if n ** len(parts) <= count)
    if order < 2:
        raise ModelError(
            f"recourse: Gauss quadrature in {len(parts)} dimension(s) needs a count of at least "
            f"{2 ** len(parts)}; raise it, or use the method 'sobol'"
        )
    nodes, weights = zip(*(_gauss_rule(part, order) for part in parts), strict=True)
    grid = np.stack(np.meshgrid(*nodes, indexing="ij", copy=False), axis=-1)
    return grid.reshape(-1, len(parts)), reduce(np.kron, weights)


def _gauss_rule(part: Any, order: int) -> tuple[Vector, Vector]:
    """Gauss-Legendre on a bounded support, else Gauss-Hermite, carried over by the quantile function."""
    from scipy import special

    middle = _quantile(part, np.array([0.5]))
    if hasattr(part, "pmf") and part.pmf(middle)[0] > 0:
        raise ModelError("recourse: Gauss quadrature needs continuous distributions; use the method 'sobol'")
    if np.isfinite(part.support()).all():
        nodes, weights = special.roots_legendre(order)
        return _quantile(part, (nodes + 1) / 2), weights / weights.sum()
    nodes, weights = special.roots_hermitenorm(order)
    tails = special.ndtr(-np.abs(nodes))
    upper = part.isf(tails) if hasattr(part, "isf") else part.iccdf(tails)
    values = np.where(nodes > 0, upper, _quantile(part, tails))
    # Far in the tails the weights are below rounding and many quantile functions overflow.
    kept = (np.abs(nodes) < _NORMAL_REACH) & ~np.isinf(values)
    return values[kept], weights[kept] / weights[kept].sum()
