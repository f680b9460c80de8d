"""Writes a model's document as TOML."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import Any

_BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")
_ROW = 20  # numbers in a line of a long list
_ESCAPES = {'"': '\\"', "\\": "\\\\", "\n": "\\n", "\t": "\\t"}


def write_toml(document: Mapping[str, Any]) -> str:
    """TOML with a section for each table, and one line for each entry."""
    plain = {key: value for key, value in document.items() if not isinstance(value, Mapping)}
    sections = ["".join(_lines(plain))]
    sections += [f"[{key}]\n" + "".join(_lines(table)) for key, table in document.items() if key not in plain]
    return "\n".join(sections)


def _lines(table: Mapping[str, Any]) -> Iterator[str]:
    return (f"{_key(key)} = {_value(value)}\n" for key, value in table.items())


def _key(key: str) -> str:
    return key if _BARE_KEY.fullmatch(key) else _value(key)


def _value(value: object) -> str:
    if isinstance(value, str):
        if value.isprintable() and '"' not in value and "\\" not in value:
            return f'"{value}"'
        characters = (_ESCAPES.get(c) or (c if c.isprintable() else f"\\U{ord(c):08x}") for c in value)
        return f'"{"".join(characters)}"'
    if isinstance(value, Mapping):
        return f"{{ {', '.join(line[:-1] for line in _lines(value))} }}" if value else "{}"
    if isinstance(value, list | tuple):
        if len(value) > _ROW and set(map(type, value)) <= {int, float}:
            texts = list(map(repr, value))
            rows = (", ".join(texts[start : start + _ROW]) for start in range(0, len(texts), _ROW))
            return "[\n    " + ",\n    ".join(rows) + "\n]"
        return f"[{', '.join(map(_value, value))}]"
    return str(value).lower()
