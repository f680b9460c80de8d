"""The symbolic model."""

from __future__ import annotations

import copy
import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import sympy as sp

from tvmodel.errors import FileError, ModelWarning
from tvmodel.formats.toml.from_document import draft_from_document
from tvmodel.formats.toml.to_document import document_of, require_writable
from tvmodel.formats.toml.toml_writing import write_toml
from tvmodel.model import display
from tvmodel.model.assignments import check_assumptions, require_mapping
from tvmodel.model.constraints import Constraint
from tvmodel.model.draft import Bounds, Draft, Source, SymbolMap, Valuation
from tvmodel.model.from_python import draft_from_python
from tvmodel.model.packing import Packed, pack, unpack
from tvmodel.model.parameters import changed_parameters
from tvmodel.model.readers import Readers
from tvmodel.model.recourse import QuadraticRecourse
from tvmodel.model.roots import check_roots
from tvmodel.model.smoothness import check_smoothness
from tvmodel.support.document import as_html, as_text
from tvmodel.support.files import write_atomically
from tvmodel.support.mistakes import Mistake, at, plain_errors

Key: TypeAlias = sp.Expr | str


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Model:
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

    Attributes:
        objective: In the user's sense, without the recourse.
        variables: Real symbols without sign assumptions. Mappings match symbols by name, so your
            own symbols, and names, work as keys.
        bounds: For every variable; exact, infinite where absent, perhaps in terms of parameters.
        start: For every variable, within its bounds.
        parameters: Exact numbers. A float stands for its shortest decimal, so 0.1 is 1/10.
        compiled: What has been compiled for this model, shared with its `with_parameters` copies.

    Raises:
        ModelError: The model cannot be used as given. The message names the cause and the place.

    >>> x, y = sp.symbols("x y")
    >>> model = Model(minimize=x + y, subject_to={"disc": x**2 + y**2 <= 1}, bounds={y: (0.5, None)})
    >>> model.start
    {x: 0.0, y: 0.5}
    """

    name: str
    objective: sp.Expr
    maximize: bool
    variables: tuple[sp.Symbol, ...]
    variable_names: tuple[str, ...]
    constraints: tuple[Constraint, ...]
    bounds: Mapping[sp.Symbol, Bounds]
    start: SymbolMap[float]
    parameters: Mapping[sp.Symbol, sp.Expr]
    recourse: QuadraticRecourse | None
    compiled: dict[str, object]
    _stated_start: Mapping[sp.Symbol, sp.Expr]
    _readers: Readers
    _assumed: Mapping[str, sp.Expr]
    _source: Source | None

    def __init__(
        self,
        minimize: sp.Expr | float | None = None,
        *,
        maximize: sp.Expr | float | None = None,
        subject_to: Mapping[str, Any] | Iterable[Any] | sp.Basic | None = None,
        bounds: Mapping[Key, Any] | None = None,
        start: Mapping[Key, Any] | Iterable[float] | None = None,
        parameters: Mapping[Key, Any] | None = None,
        variables: Iterable[Key] | None = None,
        name: str = "",
        recourse: QuadraticRecourse | None = None,
    ) -> None:
        with plain_errors():
            draft = draft_from_python(
                minimize=minimize,
                maximize=maximize,
                subject_to=subject_to,
                bounds=bounds,
                start=start,
                parameters=parameters,
                variables=variables,
                name=name,
                recourse=recourse,
            )
            vars(self).update(vars(finish(draft)))
        warn(draft.notes)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], folder: str | os.PathLike[str] | None = None) -> Model:
        """A model from the structure of a model file, which is read as data and never run.

        Args:
            data: What `to_dict` returns.
            folder: Where to find the scenario files that it names. By default they are refused.
        """
        with plain_errors():
            draft = draft_from_document(data, None if folder is None else Path(folder))
            model = finish(draft)
        warn(draft.notes)
        return model

    def with_parameters(self, values: Mapping[Key, Any]) -> Model:
        """A copy with new values for some parameters, which shares what has been compiled.

        A key is a symbol, a name, an entry such as "c[2]", or the name of a whole list. A value is
        a number, a list, or text such as "1/3". If a parameter shapes a model file, as a size
        does, the model is built again.
        """
        with plain_errors():
            old = {symbol.name: value for symbol, value in self.parameters.items()}
            new, source = changed_parameters(old, require_mapping(values, '{"r": 2.0}'), self._source)
            if source and (
                new.keys() != old.keys() or any(new[name] != old[name] for name in source.structural)
            ):
                return self._rebuilt(source)
            parameters = SymbolMap((symbol, new[symbol.name]) for symbol in self.parameters)
            changed = [name for name, value in new.items() if value is not old[name]]
            fields = vars(self) | {"parameters": parameters, "_source": source}
            return _settled(fields, *self._readers.of(changed))

    def to_dict(self) -> dict[str, Any]:
        """The structure of a model file: exact, and made only of what JSON can hold."""
        return self._document(None)

    def to_toml(self) -> str:
        """The text of a model file that loads back equal to this model."""
        return write_toml(self.to_dict())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a model file, atomically. Large scenario arrays go to .npy files beside it."""
        if Path(path).suffix.lower() == ".py":
            raise FileError(f"{path}: a model is saved as TOML, so use a name that ends in .toml.")
        write_atomically(path, write_toml(self._document(Path(path))))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Model):
            return NotImplemented
        return self is other or (
            (self.name, self.recourse, self.start, self.parameters)
            == (other.name, other.recourse, other.start, other.parameters)
            and self._structure() == other._structure()
        )

    def __hash__(self) -> int:
        return hash((self.name, self.variable_names, self.objective))

    def __reduce__(self) -> tuple[Any, ...]:
        # SymPy would pickle recursively, and simplify each expression again on the way back.
        state: dict[str, Any] = vars(self) | {"objective": None, "constraints": None, "compiled": {}}
        return _unpickled, (state, pack(self.objective, self.constraints))

    def __repr__(self) -> str:
        return display.summary(self)

    def __str__(self) -> str:
        return as_text(display.blocks(self))

    def _repr_html_(self) -> str:
        return as_html(display.blocks(self))

    def _repr_latex_(self) -> str:
        return display.as_latex(self)

    def _structure(self) -> tuple[object, ...]:
        """All that compiled code can depend on."""
        bounds = [Constraint(variable.name, variable, *pair) for variable, pair in self.bounds.items()]
        rows = pack(self.objective, [*self.constraints, *bounds])
        return self.maximize, self.variable_names, tuple(self.parameters), rows

    def _rebuilt(self, source: Source) -> Model:
        draft = draft_from_document(source.document, None)
        draft.recourse = self.recourse
        model = finish(draft)
        if self.recourse and (lost := set(self.recourse.variable_names) - set(model.variable_names)):
            raise Mistake(f"with these parameters there is no variable '{min(lost)}'.", ("recourse",))
        if model._structure() == self._structure():
            vars(model)["compiled"] = self.compiled
        return model

    def _stated(self) -> dict[str, Any]:
        """The model's document without its recourse, for reading only. Any function may occur in it."""
        return self._source.document if self._source else document_of(self, self._stated_start)

    def _document(self, beside: Path | None) -> dict[str, Any]:
        if not self._source:
            require_writable(self)
        document = copy.deepcopy(self._stated())
        if self.recourse:
            document["recourse"] = self.recourse.to_table(beside)
        return {key: value for key, value in document.items() if value not in ("", {})}


def finish(draft: Draft) -> Model:
    """Check a draft and make it a model. Warnings are added to the draft's notes."""
    if not draft.bounds:
        raise Mistake("the model has no variables.")
    model = _settled(
        {
            "name": draft.name,
            "objective": draft.objective,
            "maximize": draft.maximize,
            "variables": tuple(draft.bounds),
            "variable_names": tuple(variable.name for variable in draft.bounds),
            "constraints": tuple(draft.constraints.values()),
            "bounds": SymbolMap(draft.bounds.items()),
            "parameters": SymbolMap(draft.parameters.items()),
            "recourse": draft.recourse,
            "compiled": {},
            "_stated_start": draft.start,
            "_assumed": draft.assumed,
            "_source": draft.source,
            "_readers": Readers(draft),
            "start": SymbolMap(()),
        },
        range(len(draft.bounds)),
        range(len(draft.constraints)),
    )
    draft.notes += check_roots(draft) + check_smoothness(draft, model.start)
    return model


def warn(notes: Iterable[str]) -> None:
    """Issue warnings that point at the line from which the calling function was called."""
    for note in notes:
        warnings.warn(note, ModelWarning, stacklevel=3)


def _settled(fields: dict[str, Any], variables: Iterable[int], constraints: Iterable[int]) -> Model:
    """The model with these fields, once the numbers of these variables and constraints are checked."""
    for name, original in fields["_assumed"].items():
        with at("parameters", name):
            check_assumptions(original, fields["parameters"][name])
    valuation = Valuation(fields["parameters"])
    valuation.check_limits(fields["constraints"][position] for position in constraints)
    symbols = (fields["variables"][position] for position in variables)
    start = valuation.start(
        ((symbol, fields["bounds"][symbol]) for symbol in symbols), fields["_stated_start"]
    )
    return _with_fields(fields | {"start": fields["start"].updated(start)})


def _with_fields(fields: dict[str, Any]) -> Model:
    model = object.__new__(Model)
    vars(model).update(fields)
    return model


def _unpickled(state: dict[str, Any], packed: Packed) -> Model:
    objective, constraints = unpack(packed)
    return _with_fields(state | {"objective": objective, "constraints": constraints})
