"""The terms of optimisation theory, each explained in a line where a report first uses it."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from tvmodel.support.document import Block, escape_html, escape_markdown

_PAPER = "of Birge, Qi and Wei (1997)"
# What a report may say, the term's name, and its meaning.
_TERMS = (
    (
        r"[Ss]trict local",
        "Strict local minimum",
        "every other feasible point nearby is worse. A better one may lie further away.",
    ),
    (r"[Gg]lobal m", "Global minimum", "no feasible point anywhere is better."),
    (
        r"Fritz-John|\bFJ\b",
        "Fritz-John (FJ) point",
        "the slopes of the objective and of the active constraints balance. Every local minimum is one.",
    ),
    (
        r"\bKKT\b",
        "KKT point",
        "the slopes balance with the objective taking part (Karush-Kuhn-Tucker): the usual stationary point.",
    ),
    (r"\b[Mm]ultiplier", "Multiplier", "the weight that a constraint's slope has in that balance."),
    (
        r"\btau\b",
        "tau",
        "the objective's own weight in the balance: 1 in a KKT balance, and 0 if it takes no part.",
    ),
    (r"\bM\(z\)", "M(z)", "the set of all multipliers that balance the slopes at the point z."),
    (r"\bLICQ\b", "LICQ", "the active constraints' slopes are independent, so the multipliers are unique."),
    (
        r"\bMFCQ\b",
        "MFCQ",
        "some direction leads inside all active inequalities, so the multipliers are bounded.",
    ),
    (
        r"[Ss]trict complementarity",
        "Strict complementarity",
        "every active inequality has a nonzero multiplier, so each one really holds the point back.",
    ),
    (
        r"\bG1\b|SSOSC",
        "G1",
        "the directions that, to first order, stay feasible and leave the objective unchanged.",
    ),
    (
        r"\bG2\b|SSOSC",
        "G2",
        "the critical cone: the directions that, to first order, stay feasible and are no worse.",
    ),
    (
        r"\bHessian",
        "Hessian",
        "the matrix of second derivatives. It is positive where the curvature is upward.",
    ),
    (
        r"SSOSC",
        "FJ1-SSOSC, FJ2-SSOSC",
        "strong second-order sufficient conditions: for every multiplier, the curvature is upward along "
        "all of G1, or of G2.",
    ),
    (
        r"Theorem 4\.1",
        f"Theorem 4.1 {_PAPER}",
        "under FJ1-SSOSC no other FJ point nearby has the same objective. It need not be a minimum.",
    ),
    (r"Theorem 4\.2", f"Theorem 4.2 {_PAPER}", "under FJ2-SSOSC the point is a strict local minimum."),
    (r"\bLagrangian", "Lagrangian", "the objective plus the constraints, each times its multiplier."),
    (
        r"\b[Cc]onvex",
        "Convex",
        "curving upward or flat everywhere, like a bowl, so that a local minimum is global.",
    ),
    (r"\b[Ee]pigraph", "Epigraph form", "each Abs, Max or Min is replaced by a new variable that bounds it."),
    (
        r"interval arithmetic",
        "Interval arithmetic",
        "computing with ranges that enclose every rounding error, so that the result is a proof.",
    ),
    (r"\brays?\b", "Ray, line", "all positive multiples of a vector, and all its multiples of either sign."),
)


@dataclass(frozen=True)
class Glossary:
    """Terms with their meanings, one to a line."""

    entries: list[tuple[str, str]]

    def text(self) -> str:
        return "\n".join(f"  {term}: {meaning}" for term, meaning in self.entries)

    def markdown(self) -> str:
        return "\n".join(
            f"- *{escape_markdown(term)}*: {escape_markdown(meaning)}" for term, meaning in self.entries
        )

    def html(self) -> str:
        lines = (
            f"<li><dfn>{escape_html(term)}</dfn>: {escape_html(meaning)}</li>"
            for term, meaning in self.entries
        )
        return f'<ul class="terms" style="font-size:0.9em;opacity:0.8">{"".join(lines)}</ul>'


def explained(blocks: Iterable[Block]) -> Iterator[Block]:
    """The blocks of a section, each followed by the meanings of the terms that it is the first to use."""
    waiting = list(_TERMS)
    for block in blocks:
        yield block
        text = block.text()
        if used := [term for term in waiting if re.search(term[0], text)]:
            waiting = [term for term in waiting if term not in used]
            yield Glossary([(name, meaning) for _, name, meaning in used])
