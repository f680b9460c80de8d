"""The sizes of a system's values and Jacobian, through its inner sums. `sizes` defines them.

Along a recurrence, or a long chain of definitions, absolute values compound: x[t] = 2 x[t-1] - x[t-2]
stays moderate, while its terms' sizes would grow like 2.4**t. So an entry of those counts as one term.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from tvmodel.evaluation.compiler.level import matrix_of
from tvmodel.evaluation.compiler.sparse import quietly
from tvmodel.evaluation.compiler.system import CompiledBlock
from tvmodel.evaluation.compiler.tally import Bound
from tvmodel.problem import Vector

_LEVELS_SEEN = 4  # how far back from the last level sums are opened, beside the first, which reads only x
_SMALL = 2.0**-20  # The chain rule is a polynomial in the slopes, so a difference gives its first order.


def value_sizes(system: CompiledBlock) -> Callable[[Vector, Bound], Vector]:
    """The function that gives the size of each entry."""
    sizes = system.levels[-1].value_sizes
    return sizes if system.direct else lambda x, bound: sizes(_with_errors(system, x, bound), bound)


def jacobian_sizes(system: CompiledBlock) -> Callable[[Vector, Bound], Vector]:
    """The function that gives the size of each entry on the Jacobian's pattern."""
    return system.levels[0].slope_sizes if system.direct else partial(_through_chain, system)


@quietly
def _through_chain(system: CompiledBlock, x: Vector, bound: Bound) -> Vector:
    both = _with_errors(system, x, bound)
    sizes = [level.slope_sizes(both, bound) for level in system.levels]
    closed, magnitudes = _closed(system), [abs(slopes) for slopes in system.slopes(x, bound)]
    known = system.carried(x, bound, max(closed) + 1) if closed else None
    matrices = {each: abs(matrix_of(each, bound)) for level in system.levels for each in level.products}
    nudged = [plain + _SMALL * (size - plain) for plain, size in zip(magnitudes, sizes, strict=True)]
    low, high = (
        system.chain.jacobian(system.chain.carry(slopes, matrices.__getitem__, known, closed))
        for slopes in (magnitudes, nudged)
    )
    return low + (high - low) / _SMALL


def _closed(system: CompiledBlock) -> set[int]:
    """The levels whose entries count as single terms."""
    deep = range(1, len(system.levels) - _LEVELS_SEEN)
    return {index for index, level in enumerate(system.levels) if level.recurrence or index in deep}


@quietly
def _with_errors(system: CompiledBlock, x: Vector, bound: Bound) -> Vector:
    """The state, followed by the error bound of each of its slots."""
    state, closed = system.state(x, bound), _closed(system)
    both = np.concatenate([state, abs(state) / 2])
    for index, level in enumerate(system.levels[:-1]):
        if index not in closed:
            both[len(state) + level.slots] = level.value_sizes(both, bound)
    return both
