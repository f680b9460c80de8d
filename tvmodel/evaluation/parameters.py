"""Derivatives in a parameter, for `sensitivity`. Its entries are compiled as further variables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse

from tvmodel.errors import ModelError
from tvmodel.evaluation.compiler.system import CompiledBlock
from tvmodel.evaluation.stated import Stated, kept_with
from tvmodel.expressions.patterns import Block, Parameter, blocks_in_order, stacked
from tvmodel.expressions.program import Program, Setting
from tvmodel.expressions.tape import symbols_in
from tvmodel.problem import Mask, Vector

Matrix: TypeAlias = scipy.sparse.csr_array

_LIMITS = ("row_lower", "row_upper", "lower", "upper")


class ParameterDerivatives(NamedTuple):
    """Each has a column for every entry of the parameter. Where there is no derivative it is NaN or infinite.

    Attributes:
        objective: Of f0, the objective that is minimised.
        gradient: Of the gradient in x of f0 + multipliers . bodies.
        switching: For each of the other fields but `gradient`, the rows that may change piece as the
            parameter moves. Their derivatives are those of one piece, and so are not to be trusted.
    """

    objective: Vector
    bodies: Matrix
    gradient: Matrix
    row_lower: Matrix
    row_upper: Matrix
    lower: Matrix
    upper: Matrix
    switching: dict[str, Mask]


def parameter_derivatives(model: Stated, name: str, x: Vector, multipliers: Vector) -> ParameterDerivatives:
    """The derivatives of a model's numeric problem in one whole parameter."""
    if name in model.structural:
        raise ModelError(f"the parameter '{name}' is a size or an index, so nothing has a derivative in it.")
    program, values, n = model.program, model.data[name].numbers.floats, len(x)
    systems = kept_with(model, f"{__name__}:{name}", lambda: _systems(program, name, n, len(values)))
    point, sign = np.concatenate([x, values]), -1.0 if program.maximize else 1.0
    jacobians, switching, mixed = [], {}, Matrix((n, len(values)))
    weighted = {"objective": np.array([sign]), "bodies": np.asarray(multipliers, float)}
    for system, (key, weights) in zip(systems, weighted.items(), strict=False):
        bound = system.bind(model.data)
        switching[key] = system.switching(point, bound)
        jacobians.append(system.jacobian_pattern.matrix(system.jacobian(point, bound))[:, n:])
        slopes, curvatures = system.factors(point, bound, weights)
        mixed = mixed + _product(slopes[:, :n].T.tocsr() @ curvatures, slopes[:, n:])
    limits = {}
    for key, system in zip(_LIMITS, systems[2:], strict=True):
        settings = program.settings.get(key, ())
        slopes, switching[key] = _limit_slopes(system, settings, getattr(model.vectors, key), model, point)
        limits[key] = slopes[:, n:]
    objective = sign * jacobians[0].toarray()[0]
    return ParameterDerivatives(objective, jacobians[1], Matrix(mixed), **limits, switching=switching)


def _systems(program: Program, name: str, variables: int, entries: int) -> list[CompiledBlock]:
    """The objective, the bodies, and each kind of limit."""
    blocks = [program.objective, program.bodies]
    for key in _LIMITS:
        settings = program.settings.get(key, ())
        blocks.append(
            stacked([each.formula for each in settings], [np.size(each.positions) for each in settings])
        )
    symbols = symbols_in(*[formula for block in blocks_in_order(blocks) for formula in block.formulas()])
    read = (program.place(symbol)[0] for symbol in symbols)
    freed: dict[Block, int] = {
        each: variables for each in read if type(each) is Parameter and each.family.name == name
    }
    return [CompiledBlock(block, program, variables + entries, freed) for block in blocks]


def _product(left: Matrix, right: Matrix) -> Matrix:
    left.eliminate_zeros()  # A row without a multiplier has no say, even if its slope is not finite.
    return left @ right


def _limit_slopes(
    system: CompiledBlock, settings: Sequence[Setting], limits: Vector, model: Stated, point: Vector
) -> tuple[Matrix, Mask]:
    """The Jacobian of some limits, and which of them may change piece.

    Of several settings for one limit, that counts which gives its value. Two that tie make a kink.
    """
    bound = system.bind(model.data)
    slopes = system.jacobian_pattern.matrix(system.jacobian(point, bound))
    positions = np.concatenate([np.zeros(0, dtype=np.intp), *(np.ravel(each.positions) for each in settings)])
    with np.errstate(invalid="ignore"):
        gaps = abs(system.values(point, bound) - limits[positions])
    nearest = np.lexsort((gaps, positions))
    nearest = nearest[np.isfinite(gaps[nearest])]
    rows, first = np.unique(positions[nearest], return_index=True)
    shape = len(limits), len(positions)
    chosen = Matrix((np.ones(len(rows)), (rows, nearest[first])), shape=shape) @ slopes
    least = np.full(len(limits), np.nan)
    least[rows] = gaps[nearest[first]]
    doubtful = system.switching(point, bound) | (abs(slopes - chosen[positions]).sum(axis=1) > 0)
    switching = np.zeros(len(limits), dtype=bool)
    switching[positions[doubtful & (gaps == least[positions])]] = True
    return chosen, switching
