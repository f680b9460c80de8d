"""The symbolic model."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from types import MappingProxyType
from typing import Any, TypeAlias

from tvmodel.errors import ModelWarning
from tvmodel.evaluation import lambdified
from tvmodel.expressions.arrays import Data, Floats
from tvmodel.expressions.packing import Packed, pack, same_structure, unpack
from tvmodel.expressions.written import Written
from tvmodel.model.assembly import assemble
from tvmodel.model.assignments import Directory, base_name, by_column, require_mapping
from tvmodel.model.draft import Draft, Source
from tvmodel.model.equality import are_equal
from tvmodel.model.formulation import Formulation
from tvmodel.model.kinks.checks import pressures_of
from tvmodel.model.kinks.epigraph import Epigraph
from tvmodel.model.kinks.pressure import Pressures
from tvmodel.model.labelling import Labelling
from tvmodel.model.parameters import changed_data, check_assumptions, plainly_changed
from tvmodel.model.points import point_from
from tvmodel.model.recourse import Recourse
from tvmodel.model.tables import Labels
from tvmodel.model.vectors import VectorPlan
from tvmodel.support.collector import no_garbage_collection
from tvmodel.support.deferred import sp
from tvmodel.support.document import counted
from tvmodel.support.mistakes import Mistake, plain_errors, shorten

Key: TypeAlias = "sp.Expr | str"


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Model(Formulation):
    """A smooth optimisation problem. It is immutable and can be pickled.

    Args:
        minimize: The objective, as a SymPy expression. Give this or `maximize`.
        maximize: The objective, if it is to be maximised.
        subject_to: Constraints by name, or a list of them, named c1, c2, ... Each is a comparison,
            a `sympy.Eq`, a range `(lower, expression, upper)`, or a list of these.
        bounds: `(lower, upper)` by variable, with None for no bound. A symbol's sign assumption,
            such as `nonnegative=True`, is a bound too.
        start: Starting values by variable; 0 by default. They are moved into the bounds.
        parameters: Values for the symbols that are not variables.
        variables: The variables, in order. By default all other symbols, in natural name order.
        name: A title for reports.
        recourse: An expected second-stage cost to add to the objective.
        definitions: Named values that results report. A symbol of that name stands for the value.
        scale: The usual size of variables, by variable.

    Raises:
        ModelError: The model cannot be used as given. The message names the cause and the place.

    >>> x, y = sp.symbols("x y")
    >>> model = Model(minimize=x + y, subject_to={"disc": x**2 + y**2 <= 1}, bounds={y: (0.5, None)})
    >>> model.start
    {x: 0.0, y: 0.5}
    """

    def __init__(
        self,
        minimize: sp.Expr | float | None = None,
        *,
        maximize: sp.Expr | float | None = None,
        subject_to: Mapping[str, Any] | Iterable[Any] | sp.Basic | None = None,
        bounds: Mapping[Key, Any] | Iterable[Any] | None = None,
        start: Mapping[Key, Any] | Iterable[float] | None = None,
        parameters: Mapping[Key, Any] | None = None,
        variables: Iterable[Key] | None = None,
        name: str = "",
        recourse: Recourse | None = None,
        definitions: Mapping[Key, Any] | None = None,
        scale: Mapping[Key, Any] | Iterable[float] | None = None,
    ) -> None:
        from tvmodel.model.python import Arguments, draft_from_python

        arguments = Arguments(
            minimize, maximize, subject_to, bounds, start, variables, definitions, scale, name
        )
        with plain_errors(), no_garbage_collection():
            draft = draft_from_python(arguments, parameters, recourse)
            vars(self).update(assemble(draft))
        warn(draft.notes)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], folder: str | os.PathLike[str] | None = None) -> Model:
        """A model from the structure of a model file, which is read as data and never run.

        Args:
            data: What `to_dict` returns.
            folder: Where to find the scenario files that it names. By default they are refused.
        """
        from tvmodel.formats.toml.from_document import draft_from_document

        with plain_errors(), no_garbage_collection():
            draft = draft_from_document(data, None if folder is None else Path(folder))
            model = finish(draft)
        warn(draft.notes)
        return model

    @cached_property
    def epigraph(self) -> Epigraph[Model] | None:
        """The form in which hidden variables stand for kinks; None if no kink can be replaced."""
        if not (self._switches and (self._pressures.replaced or self._pressures.reduced)):
            return None
        return Epigraph(self, self._pressures)

    @cached_property
    def _pressures(self) -> Pressures:
        return pressures_of(self)

    @property
    def piecewise(self) -> bool:
        """Whether `smooth` still has some Abs, Max, Min or Piecewise of the variables."""
        return bool(self._switches and self._pressures.remaining)

    @property
    def smooth(self) -> Model:
        """The model to solve: this one, or its epigraph form, in which hidden variables and rows follow."""
        return self.epigraph.model if self._switches and self.epigraph else self

    def lift(self, x: Floats) -> Floats:
        """A point of this model as a point of `smooth`."""
        return self.epigraph.values(x) if self.epigraph else x

    def lambdify(self) -> Any:
        """Callables `objective`, `gradient`, `constraints` and `jacobian`, made by `sympy.lambdify`."""
        return lambdified(self)

    def point(self, given: Any, default: Floats | None = None) -> Floats:
        """A mapping, list, array, Series or DataFrame as a vector. What it leaves out is from `default`."""
        with plain_errors():
            directory = Directory([block.family for block in self.program.variables], "variable", self.labels)
            return point_from(given, directory, self.vectors.start if default is None else default)

    def with_parameters(self, values: Mapping[Key, Any]) -> Model:
        """A copy with new values for some parameters, which shares what has been compiled.

        A key is a symbol, a name, an entry such as "c[2]", or the name of a whole list. A value is
        a number, a list, or text such as "1/3". If a parameter shapes a model file, as a size
        does, the model is built again.
        """
        with plain_errors():
            if (changed := plainly_changed(self.data, self.labels, values)) is not None:
                return self._with_data(changed, self.labels)
            labelling = Labelling(dict(self.labels))
            columns = {
                name: column for name, column in by_column(values, self.data).items() if name in self.data
            }
            given = columns or require_mapping(values, '{"r": 2.0}')
            changed = changed_data(self.data, labelling, given, self.source)
            return self._with_data(changed, labelling.labels)

    def to_dict(self) -> dict[str, Any]:
        """The structure of a model file: exact, and made only of what JSON can hold."""
        from tvmodel.formats.toml.saving import to_dict

        return to_dict(self)

    def to_toml(self) -> str:
        """The text of a model file that loads back equal to this model."""
        from tvmodel.formats.toml.saving import to_toml

        return to_toml(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a model file, atomically. Large scenario arrays go to .npy files beside it."""
        from tvmodel.formats.toml.saving import save

        save(self, path)

    def statement(self) -> dict[str, Any]:
        """The model's document without its recourse, for reading only. Any function may occur in it."""
        from tvmodel.formats.toml.saving import statement

        return statement(self)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Model):
            return NotImplemented
        return self is other or are_equal(self, other)

    def __hash__(self) -> int:
        return hash((self.name, self.variable_names, self.program.bodies.size))

    def __reduce__(self) -> tuple[Any, ...]:
        # Blocks and the reads in their formulas refer to one another, so they would be pickled recursively.
        state = self._fields() | {
            "program": None,
            "written": None,
            "_vector_plan": None,
            "compiled": {},
            "data": dict(self.data),
        }
        return _unpickled, (state, pack(self.program))

    def __repr__(self) -> str:
        title = f" {shorten(self.name)!r}" if self.name else ""
        counts = [counted(self.program.size, "variable"), counted(self.program.bodies.size, "constraint")]
        counts += [counted(len(self.parameters), "parameter")] if self.parameters else []
        counts += [counted(len(self.recourse.weights), "scenario")] if self.recourse else []
        return f"<Model{title}: {'maximize' if self.maximize else 'minimize'}, {', '.join(counts)}>"

    def __str__(self) -> str:
        from tvmodel.report.model import model_text

        return model_text(self)

    def _repr_html_(self) -> str:
        from tvmodel.report.model import model_html

        return model_html(self)

    def _repr_latex_(self) -> str | None:
        from tvmodel.report.model import model_latex

        return model_latex(self)

    def _with_data(self, changed: dict[str, Data], labels: Mapping[str, Labels]) -> Model:
        source, structural = self.source and self.source.changed(changed), self.structural
        for name, new in changed.items():
            old = self.data[name]
            shapes = structural and base_name(name) in structural
            if new.family is not old.family or (shapes and new.numbers != old.numbers):
                return self._rebuilt(source, name, labels)
        check_assumptions(self._assumed, changed)
        data = MappingProxyType(self.data | changed)
        vectors = self._vector_plan.at(data) if self._vector_plan.depends_on(changed) else self.vectors
        return self._altered(data=data, source=source, labels=labels, vectors=vectors)

    def _rebuilt(self, source: Source | None, name: str, labels: Mapping[str, Labels]) -> Model:
        if source is None:
            raise Mistake("this parameter must keep its entries.", ("parameters", name))
        with no_garbage_collection():
            draft = source.draft({key: each for key, each in labels.items() if key in self.data})
            draft.recourse, draft.files = self.recourse, list(self.files)
            model = finish(draft)
        if self.recourse and (lost := set(self.recourse.variable_names) - set(model.variable_names)):
            raise Mistake(f"with these parameters there is no variable '{min(lost)}'.", ("recourse",))
        if same_structure(model.program, self.program):
            vars(model)["compiled"] = self.compiled
        return model


def finish(draft: Draft) -> Model:
    """Check a draft and make it a model. Warnings are added to the draft's notes."""
    return Model._of(assemble(draft))


def warn(notes: Iterable[str]) -> None:
    """Issue warnings that point at the line from which the calling function was called."""
    for note in notes:
        warnings.warn(note, ModelWarning, stacklevel=3)


def _unpickled(state: dict[str, Any], packed: Packed) -> Model:
    program = unpack(packed)
    data = MappingProxyType(state["data"])
    return Model._of(
        state
        | {"program": program, "written": Written(program), "_vector_plan": VectorPlan(program), "data": data}
    )
