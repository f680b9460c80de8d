"""Rebalance a portfolio of 40 assets: the least risk for a target return, with a limit on trading.

The returns are drawn at random from a model with three common factors.
"""

import numpy as np
import sympy as sp

import tvmodel

n = 40
random = np.random.default_rng(7)
exposures = random.normal(0.06, 0.05, size=(n, 3))
covariance = exposures @ exposures.T + np.diag(random.uniform(0.01, 0.06, n))
expected = 0.02 + 0.3 * exposures.sum(axis=1) + random.normal(0, 0.01, n)

w, mean, held = (sp.MatrixSymbol(name, n, 1) for name in ("w", "mean", "held"))
S = sp.MatrixSymbol("S", n, n)
target, allowance = sp.symbols("target allowance")
i = sp.Symbol("i", integer=True)
traded = sp.Sum(sp.Abs(w[i, 0] - held[i, 0]), (i, 0, n - 1))

model = tvmodel.Model(
    name="rebalancing",
    minimize=w.T @ S @ w,
    subject_to={
        "invested": sp.Eq(sp.Sum(w[i, 0], (i, 0, n - 1)), 1),
        "return": (target, mean.T @ w, None),
        "turnover": traded <= allowance,
    },
    bounds={w: (0, 0.1)},
    start={w: held},
    parameters={
        S: covariance,
        mean: expected,
        held: np.full(n, 1 / n),
        target: expected.mean(),
        allowance: 0.3,
    },
    definitions={"volatility": sp.sqrt(w.T @ S @ w), "traded": traded},
)

if __name__ == "__main__":
    print("allowance  volatility  traded  assets held")
    result = None
    for limit in (0.1, 0.3, 0.6, 1.0):
        result = tvmodel.solve(model, parameters={allowance: limit}, start=result)
        assets = np.count_nonzero(result["w"] > 1e-6)
        print(f"{limit:9.1f}  {result['volatility']:10.2%}  {result['traded']:6.2f}  {assets:11}")
