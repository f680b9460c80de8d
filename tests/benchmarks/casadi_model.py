"""A model as CasADi expressions. It shares no code with tvmodel's derivatives."""

import operator
from functools import cached_property, reduce

import casadi as ca
import numpy as np
import sympy as sp

SAME_NAME = ("exp", "log", "sin", "cos", "tan", "asin", "acos", "atan", "atan2", "erf", "sign")
HYPERBOLIC = ("sinh", "cosh", "tanh", "asinh", "acosh", "atanh")
FUNCTIONS = {getattr(sp, name): getattr(ca, name) for name in SAME_NAME + HYPERBOLIC} | {
    sp.Abs: ca.fabs,
    sp.Not: ca.logic_not,
    sp.ITE: ca.if_else,
    sp.erfc: lambda a: 1 - ca.erf(a),
    sp.cot: lambda a: 1 / ca.tan(a),
    sp.sec: lambda a: 1 / ca.cos(a),
    sp.csc: lambda a: 1 / ca.sin(a),
}
BINARY = {
    sp.Add: operator.add,
    sp.Mul: operator.mul,
    sp.Pow: operator.pow,
    sp.Max: ca.fmax,
    sp.Min: ca.fmin,
    sp.And: ca.logic_and,
    sp.Or: ca.logic_or,
    sp.Lt: ca.lt,
    sp.Le: ca.le,
    sp.Gt: ca.gt,
    sp.Ge: ca.ge,
    sp.Eq: ca.eq,
    sp.Ne: ca.ne,
}


def translate(expression, known):
    """The SX form of a SymPy expression. `known` maps symbols to SX, and gathers subexpressions."""
    if expression not in known:
        known[expression] = _translate_new(expression, known)
    return known[expression]


def _translate_new(expression, known):
    kind = type(expression)
    if not expression.args:
        return ca.SX(float(expression if expression.is_number else bool(expression)))
    if kind is sp.Piecewise:
        result = ca.SX(np.nan)
        for value, condition in reversed(expression.args):
            result = ca.if_else(translate(condition, known), translate(value, known), result)
        return result
    operands = [translate(operand, known) for operand in expression.args]
    if kind in BINARY:
        return reduce(BINARY[kind], operands)
    if kind in FUNCTIONS:
        return FUNCTIONS[kind](*operands)
    raise NotImplementedError(f"CasADi has no {kind.__name__}")


class CasadiModel:
    """The problem of minimising f(x, p) with limits on x and on g(x, p). A maximised f is negated."""

    def __init__(self, model):
        if model.recourse is not None:
            raise NotImplementedError("two-stage models have a benchmark of their own")
        x, p = ca.SX.sym("x", len(model.variables)), ca.SX.sym("p", len(model.parameters))
        known = {symbol: x[index] for index, symbol in enumerate(model.variables)}
        known |= {symbol: p[index] for index, symbol in enumerate(model.parameters)}
        self.sign = -1.0 if model.maximize else 1.0
        f = self.sign * translate(model.objective, known)
        g = ca.vertcat(ca.SX(0, 1), *[translate(row.body, known) for row in model.constraints])
        self.nlp = {"x": x, "p": p, "f": f, "g": g}
        self.start = np.array([model.start[variable] for variable in model.variables])
        self.data = numeric_data(model)

    def objective(self, x):
        return float(self._functions["f"](x, self.data["p"]))

    def gradient(self, x):
        return self._functions["gradient"](x, self.data["p"]).full().ravel()

    def constraints(self, x):
        return self._functions["g"](x, self.data["p"]).full().ravel()

    def jacobian(self, x):
        return self._functions["jacobian"](x, self.data["p"]).sparse().tocsr()

    def hessian(self, x, objective_weight, multipliers):
        return self._functions["hessian"](x, self.data["p"], objective_weight, multipliers).sparse().tocsr()

    @cached_property
    def linear(self):
        """Which rows of g are affine in x."""
        return ~np.array(ca.which_depends(self.nlp["g"], self.nlp["x"], 2, True), dtype=bool)

    @cached_property
    def _functions(self):
        x, p, f, g = (self.nlp[key] for key in "xpfg")
        weight, multipliers = ca.SX.sym("weight"), ca.SX.sym("multipliers", g.numel())
        outputs = {"f": f, "g": g, "gradient": ca.gradient(f, x), "jacobian": ca.jacobian(g, x)}
        hessian, _ = ca.hessian(weight * f + ca.dot(multipliers, g), x)
        functions = {name: ca.Function(f"the_{name}", [x, p], [output]) for name, output in outputs.items()}
        return functions | {"hessian": ca.Function("the_hessian", [x, p, weight, multipliers], [hessian])}


def numeric_data(model):
    """A model's parameters and limits, under the names that a CasADi solver takes."""

    def numbers(expressions):
        return np.array([float(expression.xreplace(model.parameters)) for expression in expressions])

    return {
        "p": numbers(model.parameters),
        "lbx": numbers(model.bounds[variable][0] for variable in model.variables),
        "ubx": numbers(model.bounds[variable][1] for variable in model.variables),
        "lbg": numbers(row.lower for row in model.constraints),
        "ubg": numbers(row.upper for row in model.constraints),
    }
