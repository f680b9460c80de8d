"""Evaluates calls of the built-in functions."""

from __future__ import annotations

from typing import TYPE_CHECKING

import sympy as sp

from tvmodel.expressions import functions, limits
from tvmodel.expressions.language.diagnostics import comma_advice
from tvmodel.expressions.language.syntax import Tree
from tvmodel.expressions.numbers import bounded
from tvmodel.expressions.scope import Value, entries
from tvmodel.support.mistakes import Mistake, shorten, suggest

if TYPE_CHECKING:
    from tvmodel.expressions.language.interpreter import Interpreter


def call(interpreter: Interpreter, tree: Tree) -> Value:
    """The value of name(...). A name that the model declares is never a function."""
    if tree.value in interpreter.indices or interpreter.scope.find(tree.value) is not None:
        name = shorten(tree.value)
        raise Mistake(
            f"'{name}' is declared in the model, so it is not a function. "
            f"Write {name}*(...) to multiply, or {name}[...] to index."
        )
    name = tree.value.removeprefix(functions.QUALIFIER)
    if name in functions.FUNCTIONS:
        _count(interpreter.text, tree, functions.FUNCTIONS[name].counts)
        return functions.FUNCTIONS[name].build(
            interpreter.algebra, *[interpreter.expression(part) for part in tree.parts]
        )
    if name in functions.REDUCTIONS:
        return _reduce(interpreter, functions.REDUCTIONS[name], tree)
    if name in functions.NAMED_COMPARISONS:
        _count(interpreter.text, tree, (2,))
        return interpreter.value(tree._replace(kind="comparison", value=[functions.NAMED_COMPARISONS[name]]))
    if name in functions.CONNECTIVES:
        _count(interpreter.text, tree, (1,) if name == "Not" else (len(tree.parts),))
        return interpreter.value(tree._replace(kind="logic", value=name))
    if name == "Piecewise":
        if any(part.kind != "list" or len(part.parts) != 2 for part in tree.parts):
            advice = comma_advice(interpreter.text, tree.position)
            raise Mistake(f"Piecewise takes pairs, as in Piecewise((-x, x < 0), (x, True)).{advice}")
        return interpreter.branches([part.parts for part in tree.parts])
    if name in functions.CALLABLE:
        return _list_function(interpreter, name, tree)
    raise Mistake(f"'{shorten(name)}' is not a known function.{suggest(name, functions.CALLABLE)}")


def _count(text: str, tree: Tree, counts: tuple[int, ...]) -> None:
    if len(tree.parts) not in counts:
        wanted = " or ".join(map(str, counts)) + (" argument" if counts == (1,) else " arguments")
        advice = comma_advice(text, tree.position)
        raise Mistake(f"{tree.value} takes {wanted}, not {len(tree.parts)}.{advice}")


def _reduce(interpreter: Interpreter, head: type, tree: Tree) -> Value:
    whole, operands = int(head is sp.Mul), []
    for part in tree.parts:
        interpreter.budget.size(value := interpreter.value(part))
        for _, item in entries(value):
            if type(item) is int and head in (sp.Add, sp.Mul):
                whole = int(bounded(whole + item if head is sp.Add else whole * item))
            else:
                operands.append(interpreter.scalar(item, part))
    if head in (sp.Add, sp.Mul):
        operands.append(interpreter.algebra.number(whole))
    elif not operands:
        raise Mistake(f"{tree.value} of nothing has no value.")
    return interpreter.algebra.apply(head, operands)


def _list_function(interpreter: Interpreter, name: str, tree: Tree) -> Value:
    _count(interpreter.text, tree, {"range": (1, 2, 3), "zip": (2, 3, 4, 5, 6)}.get(name, (1,)))
    if name == "range":
        numbers = [interpreter.whole(part) for part in tree.parts]
        if numbers[2:] == [0]:
            raise Mistake("the step of a range cannot be zero.")
        if range(*numbers)[limits.ENTRIES :]:
            raise Mistake(f"this range has more than {limits.ENTRIES:,} entries, which is the limit.")
        return range(*numbers)
    lists = [interpreter.sequence(part) for part in tree.parts]
    if len(set(map(len, lists))) > 1:
        raise Mistake(f"these lists differ in length: {', '.join(str(len(items)) for items in lists)}.")
    if name == "len":
        return len(lists[0])
    interpreter.budget.spend(sum(map(len, lists)))
    return tuple(zip(*lists, strict=True) if name == "zip" else enumerate(lists[0]))
