"""The parameter values that a solve used, kept exactly."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from tvmodel.result.names import Values, family_of
from tvmodel.result.parts import Deferred

MOST_NAMED = 10_000  # entries; beyond this, a name for each would cost more than the numbers are worth


class Parameters(Values):
    """Parameter values as floats, by name and by entry, such as "c[2]".

    An unlabelled array of more than 10,000 entries, or a sparse one, stands whole under its own name.

    Attributes:
        exact: As text such as "1/3", each value that differs from its float's shortest decimal. None for a
            stored result of format 1, which kept only the floats.
        replaced: By parameter, a digest of the model's own values where the solve was given others instead.
    """

    kind = "parameter"

    def __init__(self, values: Any = (), exact: Mapping[str, str] | None = None) -> None:
        super().__init__(values)
        self.exact = exact
        self.replaced: Deferred[dict[str, str]] = Deferred({})

    def get(self, key: object, default: Any = None) -> Any:
        found = super().get(key)
        if found is None and (index := _index(str(key))) is not None:
            whole = super().get(family_of(str(key)))
            if np.ndim(whole) == len(index) and all(np.less(index, whole.shape)):
                return float(whole[index])
        return default if found is None else found

    def changes_from(self, own: Parameters) -> dict[str, Any]:
        """What `Model.with_parameters` needs to turn a model's own values into these.

        A list that has changed its length is given whole. Parameters that the model lacks are left out.
        """
        changes: dict[str, Any] = {}
        resized = set(map(family_of, own.keys() ^ self.keys()))
        for family in resized & set(map(family_of, own)):
            if (whole := self._whole(family)) is not None:
                changes[family] = whole
        for name, value in self.items():
            if name in own.keys() and family_of(name) not in changes and _differ(value, own[name]):  # noqa: SIM118
                changes[name] = value
        if self.exact is not None:
            for name in {**(own.exact or {}), **self.exact}:
                restated = name in changes or family_of(name) in changes
                different = self.exact.get(name) != (own.exact or {}).get(name)
                if name in self and (restated or (different and name in own)):
                    changes[name] = self.exact.get(name, self[name])
        return changes

    def _whole(self, family: str) -> Any:
        """An array from its entries; None if they do not make one."""
        if family in self.keys():  # noqa: SIM118 (a family is in the mapping without being a key)
            return self[family]
        entries = {_index(name): value for name, value in self.items() if family_of(name) == family}
        indices = sorted(index for index in entries if index is not None)
        shape = [last + 1 for last in indices[-1]] if indices else []
        if not indices or not math.prod(shape) == len(indices) == len(entries):
            return None
        return np.reshape([entries[index] for index in indices], shape).tolist()


def _index(name: str) -> tuple[int, ...] | None:
    """The positions in a name such as A[1,2]; None if it has none, or has labels."""
    parts = name[len(family_of(name)) + 1 : -1].replace(" ", "").split(",")
    return tuple(map(int, parts)) if all(part.isdecimal() and len(part) < 10 for part in parts) else None


def _differ(first: Any, second: Any) -> bool:
    if isinstance(first, float) and isinstance(second, float):
        return first != second
    return first is not second and (np.shape(first) != np.shape(second) or bool((first != second).sum()))
