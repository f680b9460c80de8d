"""Writes small .nl files in both forms, and evaluates their trees with the math module.

A tree is a float, a variable such as "v3", or a tuple of an operator's code and its operands.
"""

import math
import operator
import struct
from dataclasses import dataclass, field

FUNCTIONS = {13: "floor", 14: "ceil", 15: "fabs", 37: "tanh", 38: "tan", 39: "sqrt", 40: "sinh", 41: "sin"}
FUNCTIONS |= {42: "log10", 43: "log", 44: "exp", 45: "cosh", 46: "cos", 47: "atanh", 48: "atan2", 49: "atan"}
FUNCTIONS |= {50: "asinh", 51: "asin", 52: "acosh", 53: "acos", 4: "fmod", 5: "pow", 76: "pow", 78: "pow"}
ARITHMETIC = {0: "add", 1: "sub", 2: "mul", 3: "truediv", 16: "neg", 34: "not_"}
ARITHMETIC |= {22: "lt", 23: "le", 24: "eq", 28: "ge", 29: "gt", 30: "ne"}
MEANINGS = {code: getattr(math, name) for code, name in FUNCTIONS.items()}
MEANINGS |= {code: getattr(operator, name) for code, name in ARITHMETIC.items()}
MEANINGS |= {
    11: lambda *values: min(values),
    12: lambda *values: max(values),
    20: lambda a, b: bool(a or b),
    21: lambda a, b: bool(a and b),
    35: lambda condition, a, b: a if condition else b,
    54: lambda *values: math.fsum(values),
}
COUNTED = {11, 12, 54, 59, 60, 64, 70, 71, 74}


def value(tree, x):
    if isinstance(tree, tuple):
        return MEANINGS[tree[0]](*(value(operand, x) for operand in tree[1:]))
    return x[int(tree[1:])] if isinstance(tree, str) else tree


@dataclass
class File:
    """A function is a tree, or a list of a tree and its linear terms {variable: coefficient}."""

    start: list
    objectives: list = field(default_factory=list)
    rows: list = field(default_factory=list)
    defined: list = field(default_factory=list)
    limits: list | None = None  # for each row, its kind and its numbers
    bounds: list | None = None
    maximize: bool = False
    suffixes: dict = field(default_factory=dict)  # on variables: {name: {variable: number}}
    duals: dict = field(default_factory=dict)

    def values(self, x):
        """Of the objectives, and of the rows."""
        x = list(x)

        def total(function):
            tree, terms = _parts(function)
            return value(tree, x) + sum(factor * x[column] for column, factor in terms.items())

        for function in self.defined:
            x.append(total(function))
        return list(map(total, self.objectives)), list(map(total, self.rows))

    def text(self):
        lines = [key + " ".join(map(str, items)) for key, *items in self._records()]
        return (self._header("g", 0) + "".join(f"{line}\n" for line in lines)).encode()

    def binary(self, order="<"):
        def packed(item):
            if isinstance(item, str):
                return item.encode() if item.isdigit() else packed(len(item)) + item.encode()
            return struct.pack(order + ("i" if isinstance(item, int) else "d"), item)

        body = b"".join(key.encode() + b"".join(map(packed, items)) for key, *items in self._records())
        return self._header("b", 1 if order == "<" else 2).encode() + body

    def _header(self, letter, arithmetic):
        n, m, count = len(self.start), len(self.rows), len(self.objectives)
        entries = [
            sum(len(_parts(function)[1]) for function in part) for part in (self.rows, self.objectives)
        ]
        return (
            f"{letter}3 1 1 0\t# problem test\n {n} {m} {count} 0 0\n {m} {count}\n 0 0\n {n} {n} {n}\n"
            f" 0 0 {arithmetic} 1\n 0 0 0 0 0\n {entries[0]} {entries[1]}\n 0 0\n"
            f" {len(self.defined)} 0 0 0 0\n"
        )

    def _records(self):
        n = len(self.start)
        for name, entries in self.suffixes.items():
            yield "S", 4 * isinstance(next(iter(entries.values())), float), len(entries), name
            yield from (("", *entry) for entry in entries.items())
        for number, (tree, terms) in enumerate(map(_parts, self.defined), n):
            yield from [("V", number, len(terms), 0), *_pairs(terms), *_nodes(tree)]
        for number, function in enumerate(self.rows):
            yield from [("C", number), *_nodes(_parts(function)[0])]
        for number, function in enumerate(self.objectives):
            yield from [("O", number, int(self.maximize)), *_nodes(_parts(function)[0])]
        yield from [
            ("d", len(self.duals)),
            *_pairs(self.duals),
            ("x", n),
            *_pairs(dict(enumerate(self.start))),
        ]
        for key, limits in (("r", self.limits or [(3,)] * len(self.rows)), ("b", self.bounds or [(3,)] * n)):
            yield (key,)
            yield from (
                ("", str(kind), *(numbers if kind == 5 else map(float, numbers))) for kind, *numbers in limits
            )
        yield from [("k", n - 1), *[("", 0)] * (n - 1)]
        for key, functions in (("J", self.rows), ("G", self.objectives)):
            for number, (_, terms) in enumerate(map(_parts, functions)):
                yield from [(key, number, len(terms)), *_pairs(terms)] if terms else ()


def _parts(function):
    return function if isinstance(function, list) else (function, {})


def _pairs(entries):
    return [("", position, float(number)) for position, number in entries.items()]


def _nodes(tree):
    waiting = [tree]
    while waiting:
        tree = waiting.pop()
        if isinstance(tree, tuple):
            yield "o", tree[0]
            if tree[0] in COUNTED:
                yield "", (len(tree) - 1) // (2 if tree[0] == 64 else 1)
            waiting += reversed(tree[1:])
        else:
            yield ("v", int(tree[1:])) if isinstance(tree, str) else ("n", float(tree))
