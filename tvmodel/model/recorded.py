"""A model's parameter values as a result keeps them, and the way back."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.sparse

from tvmodel.expressions.arrays import Data
from tvmodel.expressions.families import Family
from tvmodel.expressions.language.printing import format_expression
from tvmodel.model.model import Model
from tvmodel.result.parameters import MOST_NAMED, Parameters


def parameters_of(model: Model) -> Parameters:
    """The model's parameter values. A large array is shared, not copied."""
    values: dict[str, Any] = {}
    exact = {}
    for data in model.data.values():
        values.update(_items(data))
        exact.update({data.family.name_at(k): format_expression(v) for k, v in data.numbers.others.items()})
    return Parameters(values, exact)


def at_parameters(model: Model, used: Parameters) -> Model:
    """The model at exactly the values that a solve used; itself, if it has them."""
    changes = used.changes_from(parameters_of(model))
    return model.with_parameters(changes) if changes else model


def _items(data: Data) -> Iterable[tuple[str, Any]]:
    family, floats = data.family, data.numbers.floats
    if not family.axes and family.listed is None:
        return [(family.name, floats.item())]
    numbered = family.listed is None and all(axis == range(len(axis)) for axis in family.axes)
    if numbered and data.sparse and family.members is not None and len(family.axes) == 2:
        places = np.unravel_index(family.members, family.shape)
        return [(family.name, scipy.sparse.csr_array((floats, places), shape=family.shape))]
    if numbered and family.members is None and family.size > MOST_NAMED:
        return [(family.name, floats.reshape(family.shape))]
    return zip(_names(family), floats.tolist(), strict=True)


@lru_cache(maxsize=64)
def _names(family: Family) -> Sequence[str]:
    """Kept, since every solve of a sweep asks again."""
    return family.names()
