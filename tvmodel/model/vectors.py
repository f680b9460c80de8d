"""Bounds, starts, scales and the limits of rows as arrays, at given values of the parameters."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, cmp_to_key, partial
from typing import Any

import numpy as np

from tvmodel.evaluation.floats import Evaluation
from tvmodel.evaluation.stated import Vectors
from tvmodel.expressions.algebra import Algebra
from tvmodel.expressions.arrays import Data, Floats
from tvmodel.expressions.balls import as_float
from tvmodel.expressions.builder import Builder
from tvmodel.expressions.patterns import Computed, Constant, Parameter, Read, reads_in
from tvmodel.expressions.program import Program, Setting
from tvmodel.expressions.scalars import Scalars
from tvmodel.expressions.tape import INFINITY, MINUS_INFINITY, MINUS_ONE, MUL, Node, symbols_in
from tvmodel.language.exact import ExactValues
from tvmodel.model.mappings import ParameterMap
from tvmodel.problem import Mask
from tvmodel.support.mistakes import Mistake, Place, at

ABSENT = {"lower": -math.inf, "upper": math.inf, "start": 0.0, "scale": math.nan}
ABSENT |= {"row_lower": -math.inf, "row_upper": math.inf}
_TIGHTEST = {"lower": np.maximum, "row_lower": np.maximum, "upper": np.minimum, "row_upper": np.minimum}
_PAIRS = (("lower", "upper"), ("row_lower", "row_upper"))
_FEW = 64  # passes of a formula, or ties between limits, that are worked out exactly


class Valuation:
    """Scalar formulas in the parameters as exact constants."""

    def __init__(self, parameters: ParameterMap) -> None:
        self._parameters = parameters
        self.algebra = Algebra()
        self._known: dict[Node, Node] = {}

    def number(self, formula: Node) -> Node:
        """The value of a formula in the parameters."""
        if not formula.operands:
            return self._parameters.exact(formula.name) if formula.is_symbol else formula
        if formula not in self._known:
            values = {each: self.number(each) for each in symbols_in(formula)}
            self._known[formula] = self.algebra.finished(self.algebra.substitute(formula, values))
        return self._known[formula]

    def interval(self, lower: Node, upper: Node, kind: str = "bound") -> tuple[float, float]:
        """Two constant limits as floats, if some number lies between them."""
        low, high = as_float(lower), as_float(upper)
        if low > high or (low == high and lower is not upper and self.algebra.compare(lower, upper) > 0):
            raise Mistake(
                f"the {kind}s are crossed: the lower {kind} {low!r} is above the upper {kind} {high!r}."
            )
        if low == math.inf or high == -math.inf:
            raise Mistake(
                f"no number lies between the {kind}s {low} and {high}. Check the sign of the infinity."
            )
        return low, high


class VectorPlan:
    """Gives a program's arrays at any values of its parameters. What reads none is worked out once."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._reads = {
            kind: _parameters_read(program, settings) for kind, settings in program.settings.items()
        }
        known = [read for read in self._reads.values() if read is not None]
        self._read = frozenset[str]().union(*known) if len(known) == len(self._reads) else None
        self._fixed: dict[str, Floats] = {}
        self._equalities: dict[str, Mask] = {}
        self._parts: dict[str, tuple[Floats, Sequence[Setting]]] = {}

    def depends_on(self, names: Iterable[str]) -> bool:
        """Whether the arrays may change with some parameters."""
        return self._read is None or not self._read.isdisjoint(names)

    def at(self, data: Mapping[str, Data]) -> Vectors:
        """The arrays, once they are checked."""
        reader, fixed = _ArrayReader(self._program, data), self._fixed
        arrays = {kind: fixed[kind] if kind in fixed else self._array(kind, reader) for kind in ABSENT}
        for low, high in _PAIRS:
            if low not in fixed or high not in fixed:
                arrays[low], arrays[high] = arrays[low].copy(), arrays[high].copy()
                reader.check(low, arrays[low], high, arrays[high], partial(self._is_equality, low, high))
        for column in (
            () if "scale" in fixed else np.flatnonzero((arrays["scale"] <= 0) | np.isinf(arrays["scale"]))
        ):
            raise Mistake(
                "a scale is the variable's usual size, so it must be above 0.", reader.place("", column)
            )
        for column in () if "start" in fixed else np.flatnonzero(np.isinf(arrays["start"])):
            raise Mistake("a start must be finite.", reader.place("", column))
        self._fixed = fixed or {
            kind: array for kind, array in arrays.items() if self._reads[kind] == frozenset()
        }
        arrays["start"] = np.minimum(np.maximum(arrays["start"], arrays["lower"]), arrays["upper"])
        for array in arrays.values():
            array.flags.writeable = False
        return (
            Vectors(**arrays) if self._program.settings["scale"] else Vectors(**arrays)._replace(scale=None)
        )

    def _array(self, kind: str, reader: _ArrayReader) -> Floats:
        settings = self._program.settings[kind]
        if not self._fixed or kind not in _TIGHTEST:  # the first use, or settings whose order counts
            return reader.array(kind, settings)
        if kind not in self._parts:
            constant, moving = _split(self._program, settings)
            self._parts[kind] = reader.array(kind, constant), moving
        limits, moving_settings = self._parts[kind]
        return _TIGHTEST[kind](limits, reader.array(kind, moving_settings))

    def _is_equality(self, low: str, high: str, size: int) -> Mask:
        """Where the two limits are one formula, so that they cannot cross."""
        if low not in self._equalities:
            counts, same = np.zeros(size, dtype=np.intp), np.zeros(size, dtype=bool)
            stated = [
                {
                    (formula, np.asarray(positions).tobytes()): positions
                    for formula, positions in self._program.settings[kind]
                }
                for kind in (low, high)
            ]
            for key, positions in (*stated[0].items(), *stated[1].items()):
                np.add.at(counts, positions, 1)
                same[positions] = key in stated[0] and key in stated[1]
            self._equalities[low] = same & (counts == 2)
        return self._equalities[low]


def _parameters_read(program: Program, settings: Iterable[Setting]) -> frozenset[str] | None:
    """The parameters on which some settings depend; None if that may be any."""
    names = set()
    for symbol in symbols_in(*(formula for formula, _ in settings)):
        block = program.place(symbol)[0]
        if family := getattr(block, "family", None):
            names.add(family.name)
        elif not isinstance(block, Constant):
            return None
    return frozenset(names)


def _split(program: Program, settings: Iterable[Setting]) -> tuple[list[Setting], list[Setting]]:
    """The settings that read no parameter, and the others. Of those, one stands for all with its formula."""
    constant, moving, shared = [], [], defaultdict(list)
    for setting in settings:
        if _parameters_read(program, [setting]) == frozenset():
            constant.append(setting)
        elif type(setting.positions) is int and not setting.formula.has_reads:
            shared[setting.formula].append(setting.positions)
        else:
            moving.append(setting)
    moving += [Setting(formula, np.array(own) if own[1:] else own[0]) for formula, own in shared.items()]
    return constant, moving


class _ArrayReader:
    """A scalar or a short family is computed exactly and rounded once, and a long one in floating point."""

    def __init__(self, program: Program, data: Mapping[str, Data]) -> None:
        self._program, self._data = program, data
        self._passes: dict[Node, list[float] | None] = {}

    @cached_property
    def _exact_values(self) -> ExactValues:
        builder = Builder()
        builder.places = self._program.places  # type: ignore[assignment]
        return ExactValues(builder, self._data)

    @cached_property
    def _valuation(self) -> Valuation:
        return Valuation(ParameterMap(self._data, self._program.places))

    @cached_property
    def _scalars(self) -> Scalars:
        return Scalars()

    @cached_property
    def _evaluation(self) -> Evaluation:
        return Evaluation(self._program.places, self._data)

    def _given(self, formula: Node) -> Any:
        """The doubles of a formula that is just a number, a parameter or its negative; None for any other."""
        if formula.op is MUL and len(formula.operands) == 2 and formula.operands[0] is MINUS_ONE:
            given = self._given(formula.operands[1])
            return None if given is None else 0.0 - given
        block, positions = self._program.place(formula) if formula.is_symbol else (None, 0)
        if isinstance(block, Parameter):
            return self._data[block.family.name].numbers.floats[positions]
        return as_float(formula) if formula.is_number else None

    def place(self, kind: str, position: Any) -> Place:
        if kind.startswith("row"):
            return "constraints", self._program.constraint_names[position]
        return "variables", self._program.variable_names[position]

    def array(self, kind: str, settings: Iterable[Setting]) -> Floats:
        program = self._program
        size = program.bodies.size if kind.startswith("row") else program.size
        array, tightest = np.full(size, ABSENT[kind]), _TIGHTEST.get(kind)
        places: list[int] = []
        values: list[float] = []

        def put(positions: Any, numbers: Any) -> None:
            if tightest:
                tightest.at(array, positions, numbers)
            else:
                array[positions] = numbers

        for setting in settings:
            formula, positions = setting
            if type(positions) is int:
                places.append(positions)
                given = self._given(formula)
                values.append(as_float(self._exact(kind, setting, 0)) if given is None else given)
                continue
            if places:
                put(places, values)
                places, values = [], []
            put(positions, self._floats(kind, setting))
        if places:
            put(places, values)
        return array

    def check(self, low: str, lower: Floats, high: str, upper: Floats, equal: Callable[[int], Mask]) -> None:
        """Refuse crossed limits, and mend those that only rounding has crossed."""
        if not len(doubtful := (lower >= upper).nonzero()[0]):
            return
        crossed = (lower[doubtful] > upper[doubtful]) | np.isinf(lower[doubtful])
        suspects, ties = doubtful[crossed].tolist(), doubtful[~crossed]
        ties = ties[~equal(len(lower))[ties]] if len(ties) <= _FEW else ties[:0]
        for position in suspects + ties.tolist():
            exactly = cmp_to_key(self._valuation.algebra.compare)
            limits = (
                max(self._all(low, position), key=exactly, default=MINUS_INFINITY),
                min(self._all(high, position), key=exactly, default=INFINITY),
            )
            with at(*self.place(low, position)):
                word = "limit" if low.startswith("row") else "bound"
                lower[position], upper[position] = self._valuation.interval(*limits, word)

    def _all(self, kind: str, position: int) -> list[Node]:
        found = []
        for setting in self._program.settings[kind]:
            if type(setting.positions) is not int:
                passes = np.flatnonzero(setting.positions == position).tolist()
                found += [self._exact(kind, setting, each) for each in passes]
            elif setting.positions == position:
                found.append(self._exact(kind, setting, 0))
        return found

    def _floats(self, kind: str, setting: Setting) -> object:
        formula, count = setting.formula, np.size(setting.positions)
        if (given := self._given(formula)) is not None:
            return given
        if not formula.has_reads:
            return as_float(self._exact(kind, setting, 0))
        if count <= _FEW and type(formula) is not Read:
            return self._together(formula) or [
                as_float(self._exact(kind, setting, each)) for each in range(count)
            ]
        values = np.array(np.broadcast_to(self._evaluation.value(formula), count))
        odd = np.isnan(values) if type(formula) is Read else ~np.isfinite(values)
        for each in np.flatnonzero(odd).tolist():
            values[each] = as_float(self._exact(kind, setting, each))
        return values

    def _together(self, formula: Node) -> list[float] | None:
        """The passes of a formula in the data, exactly. None if they must be taken one by one."""
        if formula not in self._passes:
            self._passes[formula] = None
            if not any(type(read.block) is Computed for read in reads_in(formula)):
                with suppress(Mistake):
                    floats = list(map(as_float, self._exact_values.values(formula).ravel().tolist()))
                    self._passes[formula] = floats if all(map(math.isfinite, floats)) else None
        return self._passes[formula]

    def _exact(self, kind: str, setting: Setting, each: int) -> Node:
        formula = setting.formula
        try:
            return self._valuation.number(self._scalars.of(formula, each) if formula.has_reads else formula)
        except Mistake:
            with at(*self.place(kind, int(np.ravel(setting.positions)[each]))):
                raise
