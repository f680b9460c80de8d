"""One report on a model, its solution and its certificate, in four formats."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from pathlib import Path
from typing import Any

from tvmodel.analysis import Certificate
from tvmodel.derivatives import numeric_problem
from tvmodel.errors import OptionError
from tvmodel.model import Model
from tvmodel.report.certificate import certificate_blocks
from tvmodel.report.inspection import inspect_model
from tvmodel.report.page import Folded, Picture, page
from tvmodel.report.plots import plot_convergence, plot_region
from tvmodel.report.subject import axis_positions, model_behind, with_limits
from tvmodel.report.tables import history_table
from tvmodel.result import Result, display, standings
from tvmodel.support import strict_json
from tvmodel.support.document import Block, Heading, Paragraph, as_markdown, as_text, escape_html
from tvmodel.support.files import write_atomically

_FORMATS = {".html": "html", ".htm": "html", ".md": "markdown", ".json": "json", ".txt": "text"}
_MOST_ROWS = 200


def format_of(path: str | os.PathLike[str]) -> str:
    """The format that a file's suffix asks for."""
    suffix = Path(path).suffix.lower()
    if suffix not in _FORMATS:
        raise OptionError(f"{path}: the name of a report must end in .html, .md, .json or .txt")
    return _FORMATS[suffix]


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """A report on a result, a certificate or both: `Report(model, result).save("out.html")`.

    Attributes:
        axes: The two variables whose plane is drawn in HTML. A model with just two needs none.
    """

    model: Model
    result: Result | None = None
    certificate: Certificate | None = None
    _: KW_ONLY
    axes: Sequence[Any] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.result, Result | None) or not isinstance(self.certificate, Certificate | None):
            raise OptionError("a report takes a model, then a Result or None, then a Certificate or None")
        object.__setattr__(self, "model", model_behind(self.model, self._outcome))
        if self.result is not None and self.certificate is not None:
            model_behind(self.model, self.certificate)
        if self.axes is not None:
            axis_positions(self.model, self.axes)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the report atomically, in the format of the suffix: .html, .md, .json or .txt."""
        content = getattr(self, f"to_{format_of(path)}")()
        write_atomically(path, content.rstrip("\n") + "\n")

    def to_html(self) -> str:
        """One page that needs no other file and no network. Plots need the `plot` extra."""
        return page(self._title, self._blocks())

    def to_markdown(self) -> str:
        """Everything but the plots, as Markdown."""
        return as_markdown(self._blocks())

    def to_text(self) -> str:
        """Everything but the plots, as plain text."""
        return as_text(self._blocks())

    def to_json(self) -> str:
        """The result, with any certificate under "certificate"; without a result, the certificate."""
        data = self._outcome.to_dict()
        if self.result is not None and self.certificate is not None:
            data["certificate"] = self.certificate.to_dict()
        return strict_json.dumps(data)

    def summary(self) -> str:
        """The outcome in about a screenful, as the command prints it."""
        blocks: list[Block] = []
        if self.result is not None:
            result = with_limits(self.result, numeric_problem(self.model))
            blocks += display.summary(result, advised=self.certificate is None)
        if self.certificate is not None:
            blocks += [Heading("Certificate", level=1)] if blocks else []
            blocks += certificate_blocks(self.certificate)
        return as_text(blocks)

    def __str__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        source = "&#10;".join(map(escape_html, self.to_html().split("\n")))
        return f'<iframe srcdoc="{source}" style="width:100%; height:40rem; border:none"></iframe>'

    @property
    def _outcome(self) -> Result | Certificate:
        outcome = self.certificate if self.result is None else self.result
        if outcome is None:
            raise OptionError("a report needs a result or a certificate")
        return outcome

    @property
    def _title(self) -> str:
        return self.model.name or "Optimisation report"

    def _overview(self, result: Result) -> Sequence[Block]:
        return display.message(result, advised=self.certificate is None), display.facts(result)

    def _blocks(self) -> Iterator[Block]:
        result = self.result and with_limits(self.result, numeric_problem(self.model))
        yield Heading(self._title, level=1)
        if self.certificate is not None:
            proved = self.certificate.strict_local_minimum == "holds"
            yield Paragraph(self.certificate.summary, "good" if proved else "bad")
        if result is not None:
            yield from self._overview(result)
        yield Heading("Model")
        yield from inspect_model(self.model).blocks()
        if result is not None:
            yield Heading("Solution" if result.success else "Best point found")
            yield display.variable_table(standings.of_variables(result), _MOST_ROWS)
        if result is not None and self.model.constraints:
            yield Heading("Constraints")
            yield from display.constraint_blocks(
                result, standings.of_constraints(result), _MOST_ROWS, explained=True
            )
        if self.axes is not None or len(self.model.variables) == 2:
            draw = partial(plot_region, self.model, self._outcome, self.axes, certificate=self.certificate)
            yield Picture(draw, self._region_caption())
        if self.certificate is not None:
            yield Heading("Certificate")
            yield from certificate_blocks(self.certificate)[1:]  # its summary opens the report
        if result is not None and result.history:
            yield Heading("Convergence")
            yield Picture(partial(plot_convergence, result), "Zeros are left out of logarithmic scales.")
            yield Folded("Table of iterations", history_table(result, _MOST_ROWS))

    def _region_caption(self) -> str:
        caption = (
            "Ticks mark the forbidden side of an inequality. The objective is drawn only where it may be "
            "evaluated. A critical cone holds the directions that, to first order, stay feasible and make "
            "the objective no worse."
        )
        if len(self.model.variables) > 2:
            caption += " The other variables are held at the marked point, and any iterates are projected."
        return caption
