"""The start of a solve and its multipliers, in the forms that a user may give them."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from tvmodel.api.subject import relabelled
from tvmodel.errors import ModelError, OptionError
from tvmodel.model import Model
from tvmodel.model.labelling import ROWS
from tvmodel.model.recorded import labels_in, variable_labels
from tvmodel.model.tables import is_pandas
from tvmodel.problem import Vector
from tvmodel.result import Multipliers, Result
from tvmodel.result.names import (
    Labels,
    UnknownNameError,
    family_of,
    labels_of,
    names_by_label,
    own_name,
    unknown_name,
)
from tvmodel.support.labels import OwnName
from tvmodel.support.reductions import count
from tvmodel.support.times import NOT_NUMBERS, holds_times


def starting_point(model: Model, start: Any) -> Vector:
    """The start as a point within the bounds. Variables that it leaves out keep the model's own."""
    names = model.variable_names
    if isinstance(start, Result):
        same = start.variable_names == names and not (model.labels and relabelled(model, start))
        x = start.x if same else _shared_with(model, start.variable_names, start.x, start.labels.read())
    elif is_pandas(start, "DataFrame") and start.index.name == "variable" and "value" in start:
        x = _from_frame(model, start)
    elif isinstance(start, Mapping) or is_pandas(start, "Series", "DataFrame"):
        x = _by_name(model, start)
    elif holds_times(start):
        raise OptionError(f"start: {NOT_NUMBERS}")
    else:
        try:
            x = np.array(start, dtype=float).ravel()
        except (TypeError, ValueError, OverflowError):
            raise OptionError(f"start must be given as real numbers, not {start!r:.60}") from None
        if x.size != len(names):
            raise OptionError(f"start has {x.size} values where {len(names)} are needed")
    if count(np.isfinite(x)) < len(x):
        position = int(np.isfinite(x).argmin())
        raise OptionError(f"the start of {names[position]} must be a finite number, not {x[position]}")
    return np.minimum(np.maximum(x, model.vectors.lower), model.vectors.upper)


def starting_multipliers(model: Model, start: Any, given: Any) -> Multipliers | None:
    """The multipliers to warm-start from: those given, or else those of an earlier result."""
    if given is None:
        return start.multipliers if isinstance(start, Result) else None
    if isinstance(given, Multipliers):
        return given
    known = names_by_label(labels_in(model, model.program.constraints, ROWS)) if model.labels else {}
    names = set(model.constraint_names)
    try:
        numbers = {own_name(name, names, known): float(value) for name, value in given.items()}
    except UnknownNameError as error:
        raise OptionError(f"multipliers: {error}") from None
    except (AttributeError, TypeError, ValueError):
        raise OptionError("multipliers must map the names of constraints to numbers") from None
    if strangers := numbers.keys() - names:
        raise OptionError(
            f"multipliers: {unknown_name('constraint', min(strangers), model.constraint_names)}"
        )
    return Multipliers(numbers, {}, 1.0)


def _from_frame(model: Model, frame: Any) -> Vector:
    """The point in what `Result.to_frame` gives."""
    rows = frame.filter(regex=r"^label_\d+$").itertuples(index=False)
    labels = [tuple(label for label in row if label is not None and label == label) for row in rows]
    known = {name: own for name, own in zip(frame.index, labels, strict=False) if own != labels_of(name)}
    if not (known and variable_labels(model)):
        return _by_name(model, {OwnName(name): value for name, value in frame["value"].items()})
    return _shared_with(model, frame.index, frame["value"].to_numpy(float), known)


def _shared_with(model: Model, names: Iterable[str], x: Vector, labels: Mapping[str, Labels]) -> Vector:
    """An earlier point, matched by label in the families that have labels on both sides, and else by name."""
    own = variable_labels(model)
    both = set(map(family_of, own)) & set(map(family_of, labels))

    def key(name: str, known: Mapping[str, Labels]) -> Hashable:
        return (
            (family_of(name), *map(str, known[name])) if name in known and family_of(name) in both else name
        )

    earlier = {key(name, labels): value for name, value in zip(names, x.tolist(), strict=True)}
    wanted = [key(name, own) for name in model.variable_names]
    if earlier.keys().isdisjoint(wanted):
        raise OptionError(
            "start is the result of a model that has none of this model's variables, or none with their "
            "labels. To go by position instead, pass its x"
        )
    return np.array(list(map(earlier.get, wanted, model.vectors.start)))


def _by_name(model: Model, start: Any) -> Vector:
    try:
        return model.point(start)
    except ModelError as error:
        place, colon, _ = str(error).partition(": ")
        placed = colon and " " not in place
        raise OptionError(f"the start of {error}" if placed else f"start: {error}") from None
