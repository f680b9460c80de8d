"""Small degenerate problems, and their verdicts by enumeration. None of it uses tvmodel.analysis."""

from dataclasses import dataclass, replace
from itertools import combinations, product

import numpy as np
import scipy.linalg
import sympy as sp

import tvmodel

ZERO = 1e-9  # the data are small integers, so nothing but rounding falls below this


@dataclass(frozen=True)
class Function:
    """g.x + x'Hx / 2 + x'Kx / 2, where K is one rank-one term for each hinge c * Max(0, a.x)**2."""

    gradient: np.ndarray
    hessian: np.ndarray
    equality: bool = False
    hinges: tuple = ()

    def scaled(self, factor):
        hinges = tuple((c * factor, a) for c, a in self.hinges)
        return replace(self, gradient=self.gradient * factor, hessian=self.hessian * factor, hinges=hinges)

    def expression(self, x):
        bent = sum(c * sp.Max(0, a @ x) ** 2 for c, a in self.hinges)
        return sp.sympify(self.gradient @ x + sp.Rational(1, 2) * (x @ self.hessian @ x) + bent)

    def hessian_towards(self, direction):
        return self.hessian + sum(2 * c * np.outer(a, a) for c, a in self.hinges if a @ direction > 0)


def degenerate_problem(seed, kinks=False):
    """The objective and then constraints, all zero at the origin, with dependent and opposite gradients."""
    random = np.random.default_rng(seed)
    size = random.integers(2, 5)

    def function(gradient, equality=False, bias=0):
        half = random.integers(-1, 2, (size, size)) * (random.random((size, size)) < 0.4)
        hessian = (half + half.T + bias * np.eye(size, dtype=int)) * (random.random() < 0.8)
        count = random.integers(0, 3) if kinks else 0
        hinges = [(int(random.integers(-1, 3)), random.integers(-1, 2, size)) for _ in range(count)]
        return Function(gradient, hessian, equality, tuple(hinges))

    rows = []
    for _ in range(random.integers(1, 5)):
        gradient = random.integers(-2, 3, size)
        if rows and random.random() < 0.5:
            gradient = sum(random.choice([-1, -1, 0, 1, 2]) * row.gradient for row in rows[-2:])
        row = function(gradient, random.random() < 0.15, random.integers(0, 3))
        rows += [row] if gradient.any() or row.hessian.any() else []
    balanced = -sum((random.integers(0, 3) * row.gradient for row in rows), np.zeros(size, dtype=int))
    gradient = balanced if random.random() < 0.8 else random.integers(-1, 2, size)
    return [function(gradient, bias=random.integers(0, 4)), *rows]


def model_of(functions, centre=0):
    symbols = sp.symbols(f"x:{len(functions[0].gradient)}")
    objective, *rows = (function.expression(np.array(symbols) - centre) for function in functions)
    relations = [
        sp.Eq(row, 0) if f.equality else row <= 0 for f, row in zip(functions[1:], rows, strict=True)
    ]
    return tvmodel.Model(minimize=objective, subject_to=relations, variables=symbols)


def blurred(functions, seed):
    """A model with its rows moved by about a tolerance and a term only floats can evaluate, and a point."""
    random = np.random.default_rng(seed)
    *symbols, extra = sp.symbols(f"x:{len(functions[0].gradient) + 1}")
    objective, *rows = (function.expression(np.array(symbols)) for function in functions)
    gaps = random.choice([0, 0, 3e-11, 3e-10, 3e-7, 3e-6], len(rows))
    relations = [
        (sp.Eq if f.equality else sp.Le)(row, gap)
        for f, row, gap in zip(functions[1:], rows, gaps, strict=True)
    ]
    model = tvmodel.Model(
        minimize=objective + sp.gamma(extra), subject_to=relations, variables=[*symbols, extra]
    )
    return model, [0.0] * len(symbols) + [1.4616321449683623]


def subsets(count):
    return (list(chosen) for size in range(count + 1) for chosen in combinations(range(count), size))


def multipliers(functions):
    """Generators of M(z): the circuits of the gradients whose signs are allowed."""
    gradients = np.array([function.gradient for function in functions], dtype=float)
    free, found = np.array([function.equality for function in functions]), []
    for support in filter(None, subsets(len(functions))):
        kernel = scipy.linalg.null_space(gradients[support].T)
        if kernel.shape[1] == 1 and np.abs(kernel).min() > ZERO:
            circuit = np.zeros(len(functions))
            circuit[support] = kernel[:, 0]
            found += [u for u in (circuit, -circuit) if np.all(free | (u >= 0))]
    return found


def least_curvature(form, below, level):
    """The least d'Vd over unit d in a cone, which an eigenvector on one of its faces attains."""
    below, level = (np.reshape(rows, (-1, len(form))).astype(float) for rows in (below, level))
    least = np.inf
    for face in subsets(len(below)):
        basis = scipy.linalg.null_space(np.vstack([np.zeros(len(form)), level, below[face]]))
        values, vectors = np.linalg.eigh(basis.T @ form @ basis)
        for value, direction in zip(values, (basis @ vectors).T, strict=True):
            if np.all(below @ direction < ZERO) or np.all(below @ direction > -ZERO):
                least = min(least, value)
    return least


def critical_cone(functions, name):
    level = [f.equality or (k == 0 and name == "g1") for k, f in enumerate(functions)]
    gradients = np.array([function.gradient for function in functions])
    return gradients[~np.array(level)], gradients[level]


def limiting_hessians(functions, multiplier):
    """The Hessians met along many rays from the origin, which enter every piece of these problems."""
    size = len(functions[0].gradient)
    walls = np.array([np.zeros(size), *(a for function in functions for _, a in function.hinges)])
    directions = np.random.default_rng(0).normal(size=(5000, size))
    chosen = np.unique(directions @ walls.T > 0, axis=0, return_index=True)[1]
    return [
        sum(
            u * function.hessian_towards(direction) for u, function in zip(multiplier, functions, strict=True)
        )
        for direction in directions[chosen]
    ]


def is_positive(functions, multiplier, name):
    cone = critical_cone(functions, name)
    return all(least_curvature(form, *cone) > ZERO for form in limiting_hessians(functions, multiplier))


def verdicts(functions):
    cone, rows = multipliers(functions), functions[1:]
    used = np.sum([np.zeros(len(functions)), *cone], axis=0)
    truths = {
        "fritz_john": bool(cone),
        "kkt": used[0] > 0,
        "licq": not rows or np.linalg.matrix_rank([row.gradient for row in rows]) == len(rows),
        "mfcq": all(u[0] > 0 for u in cone),
        "strict_complementarity": cone
        and all(f.equality or u > 0 for f, u in zip(rows, used[1:], strict=True)),
        "fj1_ssosc": cone and all(is_positive(functions, u, "g1") for u in cone),
        "fj2_ssosc": cone and all(is_positive(functions, u, "g2") for u in cone),
    }
    return {condition: "holds" if truth else "fails" for condition, truth in truths.items()}


def is_refuted(functions):
    """Whether some small whole direction in G2 has negative curvature for every multiplier."""
    below, level = critical_cone(functions, "g2")
    cone = multipliers(functions)
    for direction in map(np.array, product(range(-2, 3), repeat=below.shape[1])):
        if direction.any() and np.all(below @ direction <= 0) and not np.any(level @ direction):
            curvatures = [direction @ f.hessian_towards(direction) @ direction for f in functions]
            if all(u @ curvatures < -ZERO for u in cone):
                return True
    return not cone
