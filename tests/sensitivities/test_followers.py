"""Derivatives in a parameter by which others are defined, against new solves."""

import pytest

import tvmodel

DOCUMENT = {
    "minimize": "sum(h * (x[i] - aim[i])^2 + abs(x[i] - r) / 9 for i in range(n))"
    " + (y - 9)^2 + (z - pair[0])^2",
    "parameters": {
        "n": 3,
        "last": "n - 1",
        "span": 6,
        "h": "span / n",
        "r": 0.5,
        "area": "pi * r^2",
        "room": "2 * area",
        "aim": "[1 + i * r for i in range(n)]",
        "pair": ["r * span", 1],
    },
    "variables": {"x": {"size": "last + 1"}, "y": {"upper": "room"}, "z": {}},
    "constraints": {"total": "sum(x) + z <= 3 * room"},
}


@pytest.mark.parametrize("name", ["span", "h", "r", "area", "room"])
def test_the_followers_move_too(name):
    model = tvmodel.Model.from_dict(DOCUMENT)
    result = tvmodel.solve(model)
    found, value, step = tvmodel.sensitivity(model, result), result.parameters[name], 1e-3
    up, down = (tvmodel.solve(model, parameters={name: value + move}) for move in (step, -step))
    assert found.dx[name] == pytest.approx((up.x - down.x) / (2 * step), rel=1e-3, abs=1e-4)
    assert found.dobjective[name] == pytest.approx((up.objective - down.objective) / (2 * step), rel=1e-3)
    assert name in found.to_dict()["dobjective"]


def test_a_size_still_has_no_derivative_and_a_replaced_formula_follows_no_more():
    model = tvmodel.Model.from_dict(DOCUMENT)
    found = tvmodel.sensitivity(model, tvmodel.solve(model, parameters={"room": 1}))
    assert "n" not in found.dx and "last" not in found.dx
    assert found.dobjective["area"] == 0
