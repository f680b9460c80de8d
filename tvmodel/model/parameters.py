"""The values of a model's parameters: reading them, and changing them."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Container, Mapping
from typing import Any

import numpy as np

from tvmodel.expressions.arrays import WHOLE, Data, Numbers
from tvmodel.expressions.families import Family
from tvmodel.expressions.names import entries, indexed_name
from tvmodel.expressions.packing import alike
from tvmodel.expressions.tape import Node
from tvmodel.model.assignments import Directory, Selection, family_of_entries
from tvmodel.model.draft import Source
from tvmodel.model.importing import ASSUMPTIONS, Importer
from tvmodel.model.labelling import Labelling
from tvmodel.model.mappings import name_of
from tvmodel.model.tables import Table, is_labelled, is_pandas, is_sparse, is_text, sparse_entries, table_of
from tvmodel.result.parameters import Parameters
from tvmodel.support.deferred import sp
from tvmodel.support.mistakes import Mistake, at, shorten


def dense_data(name: str, table: Table, importer: Importer) -> Data:
    """A parameter whose entries are numbered from 0."""
    array = table.array
    family = Family.grid(name, array.shape)
    if array.dtype == object and any(isinstance(item, list) for item in array.flat):
        indices, items = zip(*entries(array.tolist()), strict=True)
        family = family_of_entries(name, list(indices))
        table = Table(np.fromiter(items, dtype=object), (None,))
    return Data(family, _numbers(table, family, importer))


def sparse_data(name: str, matrix: Any, importer: Importer) -> Data:
    """A parameter that holds only the stored entries of a sparse matrix."""
    members, values = sparse_entries(matrix)
    family = Family(name, tuple(map(range, matrix.shape)), members)
    return Data(family, _numbers(table_of(values), family, importer), sparse=True)


def plainly_changed(
    current: Mapping[str, Data], labelled: Container[str], given: Any
) -> dict[str, Data] | None:
    """The same as `changed_data`, at a fraction of its cost, for what a control loop gives; else None.

    That is a dictionary of plain numbers, or arrays or lists of them, that fill parameters without labels.
    """
    if type(given) is not dict:
        return None
    changed = {}
    for key, value in given.items():
        name = key if type(key) is str else name_of(key)
        if (old := current.get(name)) is None or name in labelled or name in changed:
            return None
        family = old.family
        if family.listed is not None or family.members is not None:
            return None
        if not family.axes and _is_double(value):
            floats = np.array([value + 0.0])
        elif type(value) in (list, tuple) and family.shape == (len(value),) and all(map(_is_double, value)):
            floats = np.array(value, dtype=float)
        elif _are_floats(value, family):
            floats = value.flatten()
        else:
            return None
        changed[name] = Data(family, Numbers(floats))
    return changed


def _is_double(value: Any) -> bool:
    return (
        abs(value) < WHOLE
        if type(value) is int
        else type(value) in (float, np.float64) and math.isfinite(value)
    )


def _are_floats(value: Any, family: Family) -> bool:
    is_array = type(value) is np.ndarray and value.dtype == np.float64
    return is_array and value.shape == family.shape and bool(np.isfinite(value).all())


def changed_data(
    current: Mapping[str, Data], labelling: Labelling, given: Mapping[Any, Any], source: Source | None
) -> dict[str, Data]:
    """The parameters that a mapping changes. One that keeps its entries keeps its very `Family` object."""
    importer, changed = Importer(), dict[str, Data]()
    directory = Directory([data.family for data in current.values()], "parameter", labelling.labels)
    singles: dict[str, dict[int, Node]] = defaultdict(dict)
    if isinstance(given, Parameters):
        given = {**given, **(given.exact or {})}
    for key, value in given.items():
        selection = directory.find(key)
        with at("parameters", name_of(key)):
            if (family := selection.family) is not None:
                resizable = source is not None and source.may_resize(family.name)
                if is_pandas(value, "Series", "DataFrame") or isinstance(value, Mapping):
                    value = table_of(value)
                if resizable and family.name in labelling.labels:
                    value = table_of(value)
                    if value.array.ndim and value.array.size != family.size:
                        labelling.release(family.name)
                if isinstance(value, Table):
                    value = labelling.adopted(family, value, resizable, untied=True)
                whole = _whole(current[family.name], value, directory, selection, importer, resizable)
                changed[family.name] = whole
                singles.pop(family.name, None)
                if whole.family is not family:
                    directory = Directory(
                        [d.family for d in (dict(current) | changed).values()], "parameter", labelling.labels
                    )
                continue
            items = np.broadcast_to(directory.table(selection, value).array, len(selection.positions))
            for position, item in zip(selection.positions, items, strict=True):
                number = directory.owner(position)
                entry = position - directory.firsts[number]
                singles[directory.families[number].name][entry] = importer.constant(item)
    labelling.require_in_step(name for name in current if name not in changed)
    for name, values in singles.items():
        old = changed.get(name, current[name])
        changed[name] = Data(
            old.family, old.numbers.replaced(values, Numbers.exactly(values.values())), old.sparse
        )
    return changed


def restricting(symbols: Mapping[str, sp.Expr]) -> dict[str, sp.Expr]:
    """Those of the parameters' symbols that rule out any value."""
    return {name: each for name, each in symbols.items() if any(map(each.assumptions0.get, ASSUMPTIONS))}


def check_assumptions(symbols: Mapping[str, sp.Expr], data: Mapping[str, Data]) -> None:
    """Refuse a parameter value that its symbol rules out, for SymPy may have relied on the assumption."""
    for name in filter(symbols.__contains__, data):
        _check_assumptions(symbols[name], data[name])


def _check_assumptions(original: sp.Expr, data: Data) -> None:
    from tvmodel.expressions.symbolic import to_sympy

    for assumption in filter(original.assumptions0.get, ASSUMPTIONS):
        with np.errstate(invalid="ignore"):
            suspects = np.flatnonzero(~ASSUMPTIONS[assumption](data.numbers.floats)).tolist()
        for position in [*data.numbers.others, *suspects]:
            value = to_sympy(data.numbers.exact(position))
            if getattr(value, f"is_{assumption}") is False:
                raise Mistake(
                    f"its symbol was made with {assumption}=True, so it cannot be {shorten(value)}.",
                    ("parameters", data.family.name_at(position)),
                )


def _whole(
    old: Data, value: Any, directory: Directory, selection: Selection, importer: Importer, resizable: bool
) -> Data:
    family = old.family
    if isinstance(value, Data):
        return Data(family, value.numbers, old.sparse) if alike(value.family, family) else value
    if old.sparse:
        return _sparse(old, value, importer, resizable)
    if is_sparse(value) and family.members is not None:
        value = _stored_entries(value, family)
    table = table_of(value)
    array = table.array
    numbered = (family.axes or family.listed) and not any(map(is_text, family.axes))
    if any(map(is_labelled, table.labels)) and any(axis != range(len(axis)) for axis in family.axes):
        numbered = False  # the numbers are labels, such as years, so those of the values must match them
    reshaped = array.size != family.size or (array.squeeze().ndim > 1 and array.shape != family.shape)
    uneven = array.dtype == object and any(isinstance(item, list) for item in array.flat)
    if resizable and numbered and array.ndim and array.size and (reshaped or uneven):
        if len(family.axes) == 2 and family.shape[1] == 1 and array.ndim == 1:
            table = Table(array[:, None], (None, None))
        new = dense_data(family.name, table, importer)
        return Data(family, new.numbers) if alike(new.family, family) else new
    try:
        table = directory.table(selection, table)
    except Mistake as mistake:
        if (
            (given := table.labels[0] if array.ndim == 1 else None)
            and is_text(given)
            and array.size < family.size
        ):
            mistake.cause += f' To change one entry, write "{shorten(indexed_name(family.name, given[:1]))}".'
        raise
    if table.array.ndim:
        return Data(family, _numbers(table, family, importer))
    single = Numbers.exactly([importer.constant(table.array[()])])
    return Data(family, single.take(np.zeros(family.size, dtype=np.intp)) if family.size != 1 else single)


def _sparse(old: Data, value: Any, importer: Importer, resizable: bool) -> Data:
    """New values on the old pattern if they fit into it, since that compiles nothing."""
    import scipy.sparse

    family = old.family
    matrix = value if is_sparse(value) else scipy.sparse.coo_array(np.atleast_1d(table_of(value).array))
    if matrix.shape != family.shape:
        raise Mistake(f"expected a matrix of shape {family.shape}, not {matrix.shape}.")
    new = sparse_data(family.name, matrix, importer)
    assert family.members is not None and new.family.members is not None
    if not np.isin(new.family.members, family.members).all():
        return new
    places = np.searchsorted(family.members, new.family.members)
    return Data(family, Numbers(np.zeros(family.size)).replaced(places.tolist(), new.numbers), sparse=True)


def _stored_entries(matrix: Any, family: Family) -> Any:
    """The entries of a sparse matrix that a table of some entries has, such as a saved sparse matrix."""
    members, values = sparse_entries(matrix)
    keys = zip(*(index.tolist() for index in np.unravel_index(members, matrix.shape)), strict=True)
    given = {key: value for key, value in zip(keys, values.tolist(), strict=True) if value}
    own = [given.pop(key, 0.0) for key in family.keys()]  # noqa: SIM118
    for key in given:
        raise Mistake(f"the model has no {shorten(indexed_name(family.name, key))}, so that entry must be 0.")
    return np.array(own)


def _numbers(table: Table, family: Family, importer: Importer) -> Numbers:
    def read(item: object, position: int) -> Node:
        try:
            return importer.constant(item)
        except Mistake:
            with at("parameters", family.name_at(position)):
                raise

    return table.numbers(read)
