"""Six jobs with data, each as a user would write it for tvmodel, for CasADi and, if it is convex, for CVXPY.

A job is built from its size, which makes its data. Each of its methods states the model, solves it, and
gives the least objective, or NaN if the solver did not succeed.
"""

import math
from pathlib import Path

import casadi as ca
import cvxpy as cp
import numpy as np
import sympy as sp

import tvmodel

i = sp.Symbol("i", integer=True)


def solved(model):
    result = tvmodel.solve(model)
    return result.objective if result.success else math.nan


def by_ipopt(x, f, g, **limits):
    options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
    solver = ca.nlpsol("job", "ipopt", {"x": x, "f": f, "g": g}, options)
    found = solver(**limits)
    return float(found["f"]) if solver.stats()["success"] else math.nan


def by_cvxpy(objective, constraints):
    problem = cp.Problem(cp.Minimize(objective), constraints)
    problem.solve()
    return problem.value if problem.status == cp.OPTIMAL else math.nan


def covariance(assets):
    """That of returns with a market factor and four others, in per cent squared."""
    rng = np.random.default_rng(0)
    loadings = rng.normal([1, 0, 0, 0, 0], 0.3, (assets, 5))
    return loadings @ loadings.T + np.diag(rng.uniform(1, 4, assets))


class Fit:
    """Two decaying exponentials, whose amplitudes have a cap that binds."""

    title, size, power = "4-parameter fit", 100_000, 1

    def __init__(self, rows, folder):
        self.t = np.linspace(0, 8, rows)
        noise = np.random.default_rng(0).normal(0, 0.05, rows)
        self.y = 2 * np.exp(-1.5 * self.t) + np.exp(-0.2 * self.t) + noise

    def tvmodel(self):
        (a, b, c, d), t, y = sp.symbols("a b c d"), sp.IndexedBase("t"), sp.IndexedBase("y")
        residual = a * sp.exp(-b * t[i]) + c * sp.exp(-d * t[i]) - y[i]
        return solved(
            tvmodel.Model(
                minimize=sp.Sum(residual**2, (i, 0, len(self.t) - 1)),
                subject_to=[a + c <= 2.9],
                bounds=dict.fromkeys((a, b, c, d), (0, None)),
                start={a: 1, b: 1, c: 1, d: 0.1},
                parameters={t: self.t, y: self.y},
            )
        )

    def casadi(self):
        return self._by_casadi(self.t, self.y)

    def _by_casadi(self, t, y):
        p, t = ca.MX.sym("p", 4), ca.DM(t)
        residual = p[0] * ca.exp(-p[1] * t) + p[2] * ca.exp(-p[3] * t) - ca.DM(y)
        return by_ipopt(p, ca.sumsqr(residual), p[0] + p[2], x0=[1, 1, 1, 0.1], lbx=0, ubg=2.9)


class FitFromFile(Fit):
    """The same, with both sides reading the data from a CSV file."""

    title = "4-parameter fit, from a CSV file"
    TEXT = """
        minimize = "sum((a*exp(-b*t[i]) + c*exp(-d*t[i]) - y[i])^2 for i in range(len(t)))"
        parameters = { t = { file = "fit.csv", column = "t" }, y = { file = "fit.csv", column = "y" } }
        constraints = { cap = "a + c <= 2.9" }

        [variables]
        a = { lower = 0, start = 1 }
        b = { lower = 0, start = 1 }
        c = { lower = 0, start = 1 }
        d = { lower = 0, start = 0.1 }
    """

    def __init__(self, rows, folder):
        super().__init__(rows, folder)
        self.table, self.file = folder / "fit.csv", folder / "fit.toml"
        np.savetxt(self.table, np.column_stack([self.t, self.y]), "%.10g", ",", header="t,y", comments="")
        self.file.write_text(self.TEXT)

    def tvmodel(self):
        return solved(tvmodel.load(self.file))

    def casadi(self):
        return self._by_casadi(*np.loadtxt(self.table, delimiter=",", skiprows=1, unpack=True))


class LeastVariance:
    """Long only, fully invested, with a least expected return."""

    title, size, power = "least variance", 500, 2

    def __init__(self, assets, folder):
        self.n, self.risk = assets, covariance(assets)
        self.returns = np.random.default_rng(1).uniform(0, 1, assets)

    def tvmodel(self):
        n = self.n
        w, risk, returns = sp.MatrixSymbol("w", n, 1), sp.MatrixSymbol("S", n, n), sp.MatrixSymbol("r", n, 1)
        rows = [sp.Eq(sp.Sum(w[i, 0], (i, 0, n - 1)), 1), (0.6, returns.T @ w, None)]
        data = {risk: self.risk, returns: self.returns}
        return solved(
            tvmodel.Model(
                w.T @ risk @ w, subject_to=rows, bounds={w: (0, 1)}, start={w: 1 / n}, parameters=data
            )
        )

    def casadi(self):
        w = ca.MX.sym("w", self.n)
        rows = ca.vertcat(ca.sum1(w), ca.dot(ca.DM(self.returns), w))
        limits = {"lbx": 0, "ubx": 1, "lbg": [1, 0.6], "ubg": [1, math.inf]}
        return by_ipopt(w, ca.dot(w, ca.DM(self.risk) @ w), rows, x0=1 / self.n, **limits)

    def cvxpy(self):
        w = cp.Variable(self.n)
        rows = [cp.sum(w) == 1, self.returns @ w >= 0.6, w >= 0, w <= 1]
        return by_cvxpy(cp.quad_form(w, self.risk, assume_PSD=True), rows)


class RiskParity:
    """Each asset's share of the variance is to be the same."""

    title, size, power = "risk parity", 200, 2

    def __init__(self, assets, folder):
        self.n, self.risk = assets, covariance(assets)

    def tvmodel(self):
        n, j = self.n, sp.Symbol("j", integer=True)
        w, risk = sp.MatrixSymbol("w", n, 1), sp.MatrixSymbol("S", n, n)
        share = w[i, 0] * sp.Sum(risk[i, j] * w[j, 0], (j, 0, n - 1)) / sp.Trace(w.T @ risk @ w)
        return solved(
            tvmodel.Model(
                minimize=sp.Sum((n * share - 1) ** 2, (i, 0, n - 1)),
                subject_to=[sp.Eq(sp.Sum(w[i, 0], (i, 0, n - 1)), 1)],
                bounds={w: (1e-9, None)},
                start={w: 1 / n},
                parameters={risk: self.risk},
            )
        )

    def casadi(self):
        w = ca.MX.sym("w", self.n)
        parts = w * (ca.DM(self.risk) @ w)
        spread = ca.sumsqr(self.n * parts / ca.sum1(parts) - 1)
        return by_ipopt(w, spread, ca.sum1(w), x0=1 / self.n, lbx=1e-9, lbg=1, ubg=1)


class Logistic:
    """Twenty features, with weights in a ball that binds."""

    title, size, power = "logistic regression in a ball", 20_000, 1

    def __init__(self, rows, folder):
        rng = np.random.default_rng(0)
        self.features = rng.normal(size=(rows, 20))
        odds = np.exp(self.features @ rng.normal(size=20))
        self.labels = np.where(rng.random(rows) < odds / (1 + odds), 1.0, -1.0)

    def tvmodel(self):
        (w, features, y), j = map(sp.IndexedBase, "wXy"), sp.Symbol("j", integer=True)
        margin = y[i] * sp.Sum(features[i, j] * w[j], (j, 0, 19))
        return solved(
            tvmodel.Model(
                minimize=sp.Sum(sp.log(1 + sp.exp(-margin)), (i, 0, len(self.labels) - 1)),
                subject_to=[sp.Sum(w[j] ** 2, (j, 0, 19)) <= 4],
                parameters={features: self.features, y: self.labels},
            )
        )

    def casadi(self):
        w = ca.MX.sym("w", 20)
        margins = ca.DM(self.labels) * (ca.DM(self.features) @ w)
        return by_ipopt(w, ca.sum1(ca.log(1 + ca.exp(-margins))), ca.sumsqr(w), x0=0, ubg=4)

    def cvxpy(self):
        w = cp.Variable(20)
        margins = cp.multiply(self.labels, self.features @ w)
        return by_cvxpy(cp.sum(cp.logistic(-margins)), [cp.sum_squares(w) <= 4])


class Control:
    """The Van der Pol oscillator is brought to rest by a bounded force, in Euler steps."""

    title, size, power = "optimal control", 5_000, 1

    def __init__(self, steps, folder):
        self.n, self.h = steps, 10 / steps

    def tvmodel(self):
        (x, v, u), h, steps = map(sp.IndexedBase, "xvu"), self.h, (i, 0, self.n - 1)
        force = (1 - x[i] ** 2) * v[i] - x[i] + u[i]
        rows = {
            "position": tvmodel.ForAll(sp.Eq(x[i + 1], x[i] + h * v[i]), steps),
            "speed": tvmodel.ForAll(sp.Eq(v[i + 1], v[i] + h * force), steps),
            "start": [sp.Eq(x[0], 1), sp.Eq(v[0], 0)],
        }
        cost = h * sp.Sum(x[i] ** 2 + v[i] ** 2 + u[i] ** 2, steps)
        return solved(tvmodel.Model(minimize=cost, subject_to=rows, bounds={u: (-0.75, 0.75)}))

    def casadi(self):
        n, h = self.n, self.h
        x, v, u = ca.MX.sym("x", n + 1), ca.MX.sym("v", n + 1), ca.MX.sym("u", n)
        force = (1 - x[:-1] ** 2) * v[:-1] - x[:-1] + u
        rows = ca.vertcat(x[1:] - x[:-1] - h * v[:-1], v[1:] - v[:-1] - h * force, x[0] - 1, v[0])
        cost = h * (ca.sumsqr(x[:-1]) + ca.sumsqr(v[:-1]) + ca.sumsqr(u))
        reach = np.concatenate([np.full(2 * n + 2, np.inf), np.full(n, 0.75)])
        return by_ipopt(ca.vertcat(x, v, u), cost, rows, x0=0, lbx=-reach, ubx=reach, lbg=0, ubg=0)


class Chain:
    """models/chain.toml."""

    title, size, power = "chained model, from a file", 50_000, 1

    def __init__(self, variables, folder):
        self.n, self.file = variables, folder / "chain.toml"
        text = (Path(__file__).parent / "models" / "chain.toml").read_text()
        self.file.write_text(text.replace("\nn = 200\n", f"\nn = {variables}\n"))

    def tvmodel(self):
        return solved(tvmodel.load(self.file))

    def casadi(self):
        y, targets = ca.MX.sym("y", self.n), ca.DM(0.8 + np.sin(np.arange(self.n) / 3))
        cost = ca.sumsqr(y - targets) + 2.5 * ca.sum1((y[1:] - y[:-1]) ** 4)
        return by_ipopt(y, cost, y[:-1] ** 2 + y[1:] ** 2, x0=0.1, lbx=0, ubg=1.5**2)

    def cvxpy(self):
        y = cp.Variable(self.n)
        cost = cp.sum_squares(y - 0.8 - np.sin(np.arange(self.n) / 3)) + 2.5 * cp.sum(cp.diff(y) ** 4)
        return by_cvxpy(cost, [y[:-1] ** 2 + y[1:] ** 2 <= 1.5**2, y >= 0])


JOBS = {job.__name__: job for job in (Fit, FitFromFile, LeastVariance, RiskParity, Logistic, Control, Chain)}
