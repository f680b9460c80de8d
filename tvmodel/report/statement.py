"""The model as a block of a report: typeset in HTML, and in the model file's notation elsewhere."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from tvmodel.document import Facts, escape_html
from tvmodel.model import Model
from tvmodel.model.mistakes import Mistake
from tvmodel.report.mathml import formula

_MOST_LINES = 30
_LONGEST_TEXT = 400
_PLAIN_NAME = re.compile(r"[^\W\d]\w*(\[[\d,]+\])?")

Line = tuple[str, str]
"""A label and a formula. A line that stands for omitted ones has no formula."""


@dataclass(frozen=True)
class Statement:
    """The objective, constraints, bounds and definitions as they were written, cut short where long."""

    model: Model

    def text(self) -> str:
        return self._facts().text()

    def markdown(self) -> str:
        return self._facts().markdown()

    def html(self) -> str:
        rows = (
            f"<tr><th>{escape_html(label)}</th><td>{_typeset(text)}</td></tr>"
            for label, text in self._lines()
        )
        return '<table class="model">{}</table>'.format("\n".join(rows))

    def _facts(self) -> Facts:
        return Facts([(label, _shortened(text)) for label, text in self._lines()])

    def _lines(self) -> Iterator[Line]:
        document, maximize = self.model.to_dict(), self.model.maximize
        objective = _spelt(document["maximize" if maximize else "minimize"])
        if self.model.recourse is not None:
            objective += f" {'-' if maximize else '+'} `expected second-stage cost`"
        yield "maximise" if maximize else "minimise", objective
        yield from _abridged(
            [(name, _spelt(entry)) for name, entry in document.get("constraints", {}).items()]
        )
        bounds = [(name, _bounds(name, fields)) for name, fields in document["variables"].items()]
        for label, text in _abridged([line for line in bounds if line[1]]):
            yield "bounds" if text else label, text
        definitions = document.get("definitions", {}).items()
        for label, text in _abridged(
            [(name, f"{_quoted(name)} == {_spelt(value)}") for name, value in definitions]
        ):
            yield "where" if text else label, text


def _bounds(name: str, fields: Mapping[str, Any]) -> str:
    parts = [_spelt(fields.get("lower", "")), _quoted(name), _spelt(fields.get("upper", ""))]
    return " <= ".join(filter(None, parts)) if parts[0] or parts[2] else ""


def _spelt(entry: Any) -> str:
    return f"[{', '.join(map(_spelt, entry))}]" if isinstance(entry, list) else str(entry)


def _quoted(name: str) -> str:
    return name if _PLAIN_NAME.fullmatch(name) else f"`{name.replace('`', '``')}`"


def _abridged(lines: list[Line]) -> list[Line]:
    """The ends of each long family, and no more lines than can be read."""
    kept: list[Line] = []
    passed = 0
    for _, group in itertools.groupby(lines, key=lambda line: line[0].partition("[")[0]):
        if len(kept) >= _MOST_LINES:
            return [*kept, (f"... {len(lines) - passed:,} more", "")]
        family = list(group)
        passed += len(family)
        if len(family) > 5:
            family[2:-1] = [(f"... {len(family) - 3:,} more", "")]
        kept += family
    return kept


def _shortened(text: str) -> str:
    text = " ".join(text.split())
    return text if len(text) <= _LONGEST_TEXT else f"{text[: _LONGEST_TEXT - 80]} ... {text[-75:]}"


def _typeset(text: str) -> str:
    try:
        return formula(text)
    except Mistake:  # no formula at all, or one from Python that model files cannot express
        return escape_html(_shortened(text))
