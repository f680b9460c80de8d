"""The solver's regression corpus: seeded convex models whose minimum is known, from every kind of start.

Usage: python tests/benchmarks/corpus.py [--seeds 48] [--first 0]

Each model is built around its answer. A point and its multipliers are drawn first, some of them degenerate.
The limits and a linear cost are then set so that the point meets the KKT conditions, which in a convex model
prove it a minimum. Every other model is stated in awkward units. Each is solved cold, from leftovers, and
warm after a small and a large change. The exit status is 1 if any solve misses its minimum. About one
model in 200 has a single feasible point, which rounding may hide; none of the first 48 does.
"""

import argparse
import itertools
import sys
from typing import NamedTuple

import numpy as np
import sympy as sp

import tvmodel

STARTS = ("cold", "leftovers", "nudged", "moved")
SIZES = (3, 8, 24, 110)
FLOOR = 0.05  # each variable's lower bound, under costs that have no value at zero

COSTS = {
    "linear": lambda v, w, lib: 0 * v[0],
    "low rank": lambda v, w, lib: sum((w[:-1] * v[:-1] - v[1:])[::2] ** 2),
    "quartic": lambda v, w, lib: sum((v[:-1] - w[1:] * v[1:]) ** 4),
    "softmax": lambda v, w, lib: sum(lib.log(lib.exp(a) + lib.exp(b)) for a, b in itertools.pairwise(w * v)),
    "entropy": lambda v, w, lib: sum(a * lib.log(a) for a in w * v),
    "queues": lambda v, w, lib: sum(w / v),
}
ROWS = (
    lambda v, w, lib: sum((w - 1) * v),
    lambda v, w, lib: sum((v - w) ** 2),
    lambda v, w, lib: sum(lib.exp(a) for a in (w - 1) * v),
)


class Outcome(NamedTuple):
    """`verdict` is "right", "refused" or "false"."""

    name: str
    start: str
    verdict: str
    iterations: int


class Planted:
    """A model whose parameters can put its minimum anywhere.

    A row is an inequality; or a linear equality; or an equality that defines a further variable, which has
    the limit as its bound. The last brings in nonlinear equalities, and keeps the one minimum.
    """

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.cost, self.n = list(COSTS)[seed % len(COSTS)], SIZES[seed // len(COSTS) % len(SIZES)]
        self.name, n, m = f"{seed} ({self.cost}, {self.n} variables)", self.n, 1 + self.n // 3
        self.floor, self.weights = FLOOR * (self.cost == "queues"), random.uniform(0.5, 1.5, n).round(2)
        self.bodies = random.integers(len(ROWS), size=m) * (random.random() < 0.7)
        self.reads = [np.unique((3 * row + random.integers(6, size=4)) % n) for row in range(m)]
        self.slopes = [random.uniform(0, 2, len(each)).round(2) for each in self.reads]
        self.equal = (random.random(m) < 0.3) & (self.bodies == 0)
        self.defines = (random.random(m) < 0.5) & (self.bodies > 0) & (random.random() < 0.5)
        awkward = random.integers(2)
        self.units, self.worth = 10.0 ** (awkward * random.integers(-4, 5, n)), 10.0 ** (awkward * 3)
        self.model = self._model()

    def _model(self):
        v, prices = (np.array(sp.symbols(f"{name}:{self.n}")) for name in "vp")
        limits, extra = (sp.symbols(f"{name}:{len(self.reads)}") for name in "bt")
        own, rows = v / self.units, []
        for row, body in enumerate(self.rows(own, sp)):
            if self.defines[row]:
                rows += [sp.Eq(extra[row], body), extra[row] <= limits[row]]
            else:
                rows.append(sp.Eq(body, limits[row]) if self.equal[row] else body <= limits[row])
        self.parameters = [*prices, *limits]
        return tvmodel.Model(
            minimize=self.worth * (COSTS[self.cost](own, self.weights, sp) + prices @ own),
            subject_to=rows,
            variables=[*v, *itertools.compress(extra, self.defines)],
            bounds={each: (self.floor * unit, 3 * unit) for each, unit in zip(v, self.units, strict=True)},
            start=dict(zip(v, self.units, strict=True)),
            parameters=dict.fromkeys(self.parameters, 1.0),
        )

    def rows(self, v, lib):
        parts = zip(self.bodies, self.reads, self.slopes, strict=True)
        return np.array([ROWS[body](v[reads], slopes, lib) for body, reads, slopes in parts])

    def draw(self):
        """A minimiser, the multipliers of its bounds and rows, and the rows' slacks."""
        random, n, m = self.random, self.n, len(self.reads)
        side = random.choice([-1, 0, 1], n, p=[0.25, 0.65, 0.1])
        side[(side < 0) & (self.cost == "entropy")] = 0
        point = np.choose(side + 1, [self.floor, random.uniform(0.3, 2.5, n), 3.0])
        tight = self.equal | (random.random(m) < 0.6)
        forces = random.uniform(0.2, 2, n + m) * (random.random(n + m) < 0.85) * np.append(side, tight)
        return point, forces, random.uniform(0.1, 1, m) * ~tight

    def plant(self, point, forces, slacks):
        """The parameters under which that is the minimum, and its value. Slopes are by complex steps."""
        n = self.n

        def lagrangian(v):
            return COSTS[self.cost](v, self.weights, np) + forces[:n] @ v + forces[n:] @ self.rows(v, np)

        prices = -np.array([lagrangian(point + 1e-30j * axis).imag / 1e-30 for axis in np.eye(n)])
        values = dict(zip(self.parameters, [*prices, *self.rows(point, np) + slacks], strict=True))
        return values, COSTS[self.cost](point, self.weights, np) + prices @ point

    def outcomes(self):
        first, last = self.draw(), None
        inside = (first[0] > self.floor) & (first[0] < 3)
        nudged = first[0] * (1 + 0.02 * inside * self.random.uniform(-1, 1, self.n)), *first[1:]
        for start, answer in zip(STARTS, (first, first, nudged, self.draw()), strict=True):
            values, least = self.plant(*answer)
            if start == "leftovers":
                last = 10.0 ** -self.random.uniform(9, 45, len(last.x))
            last = tvmodel.solve(self.model, start=last, parameters=values, explain=False)
            near = abs(last.objective / self.worth - least) <= 1e-6 * max(abs(least), 1)
            if last.success:
                verdict = "right" if near and last.violation <= 1e-6 else "false"
            else:
                verdict = "false" if last.status in ("infeasible", "unbounded") else "refused"
            yield Outcome(self.name, start, verdict, last.iterations)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=48, help="how many models")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.seeds)
    outcomes = [outcome for seed in seeds for outcome in Planted(seed).outcomes()]
    for each in (missed := [each for each in outcomes if each.verdict != "right"]):
        print(f"{each.verdict}: seed {each.name}, {each.start}, after {each.iterations} iterations")
    print(f"{'start':10} right refused false iterations")
    for start in STARTS:
        own = [each for each in outcomes if each.start == start]
        right, refused, false = (
            sum(each.verdict == verdict for each in own) for verdict in ("right", "refused", "false")
        )
        print(f"{start:10} {right:5} {refused:7} {false:5} {sum(each.iterations for each in own):10}")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
