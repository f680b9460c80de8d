"""What a model holds, and its parts as users read them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self

from tvmodel.evaluation.stated import Vectors, kept_with
from tvmodel.expressions.arrays import Data
from tvmodel.expressions.patterns import Computed
from tvmodel.expressions.program import Program
from tvmodel.expressions.written import MOST_WRITTEN, Written
from tvmodel.model.assignments import base_name
from tvmodel.model.constraints import Constraint
from tvmodel.model.draft import Source
from tvmodel.model.mappings import ParameterMap, SymbolMap
from tvmodel.model.recourse import Recourse
from tvmodel.model.tables import Labels
from tvmodel.model.vectors import VectorPlan
from tvmodel.support.deferred import sp
from tvmodel.support.labels import OwnName

if TYPE_CHECKING:
    from tvmodel.model.view import SymPyView


@dataclass(frozen=True, eq=False, repr=False)
class Formulation:
    """The content of a `Model`, which is all that its checks and rewriting need.

    Attributes:
        program: The structured form, in which sums and families are not written out.
        written: The same written out, as scalar formulas on one tape.
        data: The value of each parameter, whole.
        vectors: The bounds, start, scales and limits as arrays.
        labels: By name, the labels that came with an array, or that a variable has from the data.
        files: The data files that were read.
        compiled: What has been compiled for this model, shared with its `with_parameters` copies.
        _assumed: The user's own symbols for parameters, whose assumptions every value must meet.
        _vector_plan: Gives `vectors` at other values of the parameters.
        _switches: Whether any Abs, Max, Min or Piecewise is still to be examined.
        _simulates: Whether it may call a Python function.
    """

    name: str
    maximize: bool
    program: Program
    data: MappingProxyType[str, Data]
    vectors: Vectors
    labels: Mapping[str, Labels]
    recourse: Recourse | None
    source: Source | None
    files: tuple[Path, ...]
    compiled: dict[str, object]
    written: Written
    _assumed: Mapping[str, sp.Expr]
    _vector_plan: VectorPlan
    _switches: bool
    _simulates: bool = False

    @property
    def objective(self) -> sp.Expr:
        """In the user's sense, without the recourse."""
        return self._in_sympy.objective

    @property
    def variables(self) -> tuple[sp.Symbol, ...]:
        """Real symbols without sign assumptions, in the order of x."""
        return self._in_sympy.variables

    @property
    def variable_names(self) -> tuple[str, ...]:
        """In the order of x."""
        return self._own_names("variable_names")

    @property
    def constraints(self) -> tuple[Constraint, ...]:
        """Each as lower <= body <= upper."""
        return self._in_sympy.constraints

    @property
    def constraint_names(self) -> tuple[str, ...]:
        """In the order of `constraints`."""
        return self._own_names("constraint_names")

    @property
    def bounds(self) -> Mapping[sp.Symbol, tuple[sp.Expr, sp.Expr]]:
        """For every variable; exact, infinite where absent, perhaps in terms of parameters."""
        return self._in_sympy.bounds

    @property
    def definitions(self) -> Mapping[str, sp.Expr]:
        """The named values that results report."""
        return self._in_sympy.definitions

    @cached_property
    def start(self) -> SymbolMap[float]:
        """For every variable, within its bounds."""
        return SymbolMap(zip(self.variables, self.vectors.start.tolist(), strict=True))

    @cached_property
    def parameters(self) -> ParameterMap:
        """Exact numbers, entry by entry. A float stands for its shortest decimal, so 0.1 is 1/10."""
        return ParameterMap(self.data, self.program.places)

    @property
    def written_size(self) -> int:
        """About how many nodes `objective` and `constraints` have, without writing them out."""
        return self.written.size

    @property
    def structural(self) -> frozenset[str]:
        """The parameters that shaped the model, as a size or an index does."""
        return frozenset(map(base_name, self.source.structural)) if self.source else frozenset()

    @property
    def rounded(self) -> tuple[str, ...]:
        """A sentence on each way in which `objective` and `constraints` are not exactly what was stated."""
        written = self.written.rounded() if self.written_size <= MOST_WRITTEN else ()
        return tuple(dict.fromkeys([*self.program.rounded, *written]))

    @property
    def _in_sympy(self) -> SymPyView:
        from tvmodel.model.view import SymPyView

        return kept_with(self, __name__, lambda: SymPyView(self.written))

    def _own_names(self, kind: str) -> tuple[str, ...]:
        """Names are marked only if there are labels to mistake them for, since that doubles their memory."""
        names = getattr(self.program, kind)
        return (
            kept_with(self, f"{__name__}:{kind}", lambda: tuple(map(OwnName, names)))
            if self.labels
            else names
        )

    def _fields(self) -> dict[str, Any]:
        state = vars(self)
        return {name: state[name] for name in self.__dataclass_fields__}

    @classmethod
    def _of(cls, state: Mapping[str, Any]) -> Self:
        made = object.__new__(cls)
        vars(made).update(state)
        return made

    def _altered(self, **changes: Any) -> Self:
        return self._of(self._fields() | changes)

    def _without_objective(self) -> Self:
        program = replace(self.program, objective=Computed(1))
        return self._altered(
            program=program, written=Written(program), recourse=None, source=None, compiled={}
        )
