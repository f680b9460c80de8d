"""The options of `tvmodel STUB -AMPL`, from its arguments and its environment variable."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from tvmodel.errors import OptionError
from tvmodel.support.mistakes import shorten, suggest

VARIABLE = "tvmodel_options"
SOLVE_ARGUMENTS = ("method", "subproblem", "tolerance", "max_iterations", "time_limit")

_WORD = re.compile(r"""(?:"[^"]*"|'[^']*'|\S)+""")
_IPOPT_NAMES = {"tol": "tolerance", "max_iter": "max_iterations"}
_IPOPT_NAMES |= dict.fromkeys(("max_cpu_time", "max_wall_time"), "time_limit")


class _Option(NamedTuple):
    read: Callable[[str], Any]
    kind: str
    meaning: str


def _whole(text: str) -> int:
    if not float(text).is_integer():
        raise ValueError
    return int(float(text))


def _seconds(text: str) -> float | None:
    return None if text == "None" else float(text)


def _switch(text: str) -> bool:
    return bool(("0", "1", "no", "yes", "false", "true").index(text.lower()) % 2)


_OPTIONS = {
    "method": _Option(str, "a name", "adaptive, line-search, unit-step or topkis-veinott"),
    "subproblem": _Option(str, "a name", "compiled, cvxpy or dual"),
    "tolerance": _Option(float, "a number", "the scaled Fritz-John residual to reach"),
    "max_iterations": _Option(_whole, "a whole number", "stop after this many iterations"),
    "time_limit": _Option(_seconds, "a number", "stop after this many seconds"),
    "objno": _Option(_whole, "a whole number", "which objective to use, from 1; 0 for none"),
    "certify": _Option(_switch, "0 or 1", "1 adds to the message what is proved about the answer"),
    "certificate": _Option(str, "a file's name", "certify, and save the certificate in this .json file"),
    "report": _Option(str, "a file's name", "write a report to this .html, .md, .json or .txt file"),
    "wantsol": _Option(_whole, "a whole number", "has no effect: the .sol file is always written"),
}


def describe_options() -> str:
    """A line on each option."""
    return "\n".join(f"{name:<16}{option.meaning}" for name, option in _OPTIONS.items())


def read_options(arguments: Iterable[str], environment: Mapping[str, str]) -> dict[str, Any]:
    """The values of the options that are given. An argument overrides the environment."""
    given = [*_pairs(_WORD.findall(environment.get(VARIABLE, ""))), *_pairs(arguments)]
    return {name: _value(name, text) for name, text in dict(given).items()}


def _pairs(words: Iterable[str]) -> Iterator[tuple[str, str]]:
    """As in AMPL, a value follows its name after an equals sign, a space or both."""
    parts = (part for word in words for part in word.split("=", 1) if part)
    for name in parts:
        if name in _IPOPT_NAMES:
            raise OptionError(f"there is no option '{name}'. Its name here is '{_IPOPT_NAMES[name]}'.")
        if name not in _OPTIONS:
            hint = suggest(name, _OPTIONS, f"There are: {', '.join(_OPTIONS)}.")
            raise OptionError(f"there is no option '{shorten(name)}'.{hint}")
        if (text := next(parts, None)) is None:
            raise OptionError(f"the option {name} needs a value, as in {name}=VALUE.")
        yield name, text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "\"'" else text


def _value(name: str, text: str) -> Any:
    try:
        return _OPTIONS[name].read(text)
    except ValueError:
        raise OptionError(f"{name} must be {_OPTIONS[name].kind}, not '{shorten(text)}'.") from None
