"""The keys and tables of a model file: checks them, and gives them one spelling."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from tvmodel.expressions import limits
from tvmodel.model.importing import describe
from tvmodel.support.mistakes import Mistake, Place, listing, shorten, suggest

TABLES = ("parameters", "variables", "definitions", "constraints")
_SENSES = ("minimize", "maximize")
_TOP_KEYS = ("name", *_SENSES, *TABLES, "recourse")
_VARIABLE_KEYS = ("size", "start", "lower", "upper")
_SPELLINGS = {"minimise": "minimize", "maximise": "maximize"}
_ADVICE = {
    key: advice
    for keys, advice in {
        "lb min low lo minimum": "Did you mean 'lower'?",
        "ub max high hi up maximum": "Did you mean 'upper'?",
        "init initial guess value x0": "Did you mean 'start'?",
        "length shape count dim n": "Did you mean 'size'?",
        "bounds range": "Give each variable 'lower' and 'upper' under [variables].",
        "objective cost goal sense": "The objective is given as 'minimize' or 'maximize'.",
        "subject_to st": "Did you mean 'constraints'?",
        "constants params data": "Did you mean 'parameters'?",
        "vars": "Did you mean 'variables'?",
    }.items()
    for key in keys.split()
}


def canonical(data: object) -> dict[str, Any]:
    """A checked copy of a model's document, with the keys in their standard spelling."""
    document = _with_known_keys(_table(data, ()), _TOP_KEYS, ())
    if "constraints" in document and isinstance(listed := document["constraints"], list):
        document["constraints"] = {f"c{number}": item for number, item in enumerate(listed, 1)}
    for table in TABLES:
        document[table] = {
            name: (_variable if table == "variables" else _value)(entry, (table, name))
            for name, entry in _table(document.get(table, {}), (table,)).items()
        }
    if not isinstance(document.setdefault("name", ""), str):
        document["name"] = str(document["name"])
    sense = _sense(document)
    document[sense] = _value(document[sense], (sense,))
    return {key: document[key] for key in _TOP_KEYS if key in document}


def _sense(document: Mapping[str, Any]) -> str:
    senses = [sense for sense in _SENSES if sense in document]
    if len(senses) == 2:
        raise Mistake("a model has one objective: give 'minimize' or 'maximize', not both.", ("maximize",))
    if not senses:
        for table in TABLES:
            for name in filter(lambda name: _standard(name) in _SENSES, document[table]):
                raise Mistake("the objective must stand above the first [table].", (table, name))
        raise Mistake(
            'there is no objective. Put minimize = "..." or maximize = "..." above the first [table].'
        )
    return senses[0]


def _standard(key: str) -> str:
    key = key.strip().lower()
    return _SPELLINGS.get(key, key)


def _table(value: object, place: Place) -> Mapping[str, Any]:
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        example = ", such as x = { start = 1, lower = 0 } under [variables]" * (place[:1] == ("variables",))
        raise Mistake(f"expected a table of names{example}, not {describe(value)}.", place)
    return value


def _with_known_keys(table: Mapping[str, Any], known: tuple[str, ...], place: Place) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for key, value in table.items():
        standard = _standard(key)
        if standard not in known:
            raise Mistake(
                f"'{shorten(key)}' is not a known key.{_key_advice(standard, known)}", (*place, key)
            )
        if standard in result:
            raise Mistake(f"'{standard}' is given twice.", (*place, key))
        result[standard] = value
    return result


def _key_advice(key: str, known: tuple[str, ...]) -> str:
    if key in ("integer", "int", "binary", "boolean", "type", "domain", "kind", "discrete"):
        return " Integer variables are not supported: every variable is continuous."
    if known is _TOP_KEYS and key in ("min", "max"):
        return f" Did you mean '{key}imize'?"
    advice = _ADVICE.get(key, "")
    if advice and (not advice.startswith("Did") or advice.split("'")[1] in known):
        return f" {advice}"
    return suggest(key, known, f"The keys here are {listing(known)}.")


def _variable(entry: object, place: Place) -> dict[str, Any]:
    if _standard(place[-1]) in _SENSES and isinstance(entry, str):
        raise Mistake("the objective must stand above the first [table].", place)
    fields = _with_known_keys(_table(entry, place), _VARIABLE_KEYS, place)
    return {key: _value(value, (*place, key)) for key, value in fields.items() if value is not None}


def _value(value: object, place: Place, depth: int = 0) -> Any:
    """A number, a text, or lists of them, in a form that JSON can hold."""
    if isinstance(value, list | tuple):
        if depth == limits.DIMENSIONS:
            raise Mistake(f"lists may be nested at most {limits.DIMENSIONS} deep.", place)
        return [_value(item, place, depth + 1) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else str(value)
    if isinstance(value, int | str) and not isinstance(value, bool):
        return value
    found = "a table" if isinstance(value, Mapping) else shorten(value)
    raise Mistake(f"expected a number, or an expression in quotation marks, not {found}.", place)
