"""Bring a Van der Pol oscillator to rest with little effort, in 200 steps of the trapezoidal rule."""

import sympy as sp

import tvmodel
from tvmodel import ForAll

steps = 200
position, speed, force = map(sp.IndexedBase, ("position", "speed", "force"))
duration, strongest = sp.symbols("duration strongest")
k = sp.Symbol("k", integer=True)
h, every_step = duration / steps, (k, 0, steps - 1)


def acceleration(at):
    return (1 - position[at] ** 2) * speed[at] - position[at] + force[k]


model = tvmodel.Model(
    name="oscillator",
    minimize=h * sp.Sum(position[k] ** 2 + speed[k] ** 2 + force[k] ** 2, every_step),
    subject_to={
        "moves": ForAll(sp.Eq(position[k + 1], position[k] + h * (speed[k] + speed[k + 1]) / 2), every_step),
        "speeds": ForAll(
            sp.Eq(speed[k + 1], speed[k] + h * (acceleration(k) + acceleration(k + 1)) / 2), every_step
        ),
        "begins": {"position": sp.Eq(position[0], 1), "speed": sp.Eq(speed[0], 0)},
    },
    bounds={force: (-strongest, strongest)},
    parameters={duration: 10, strongest: 0.75},
    definitions={"effort": h * sp.Sum(force[k] ** 2, every_step)},
)

if __name__ == "__main__":
    result = tvmodel.solve(model)
    print(f"{result.status}: cost {result.objective:.4f}, of which effort {result['effort']:.4f}")
    print("time  position   speed   force")
    for step in range(0, steps, 20):
        state = (result[name][step] for name in ("position", "speed", "force"))
        print(f"{10 * step / steps:4.1f}  ", *(f"{value:7.3f}" for value in state))
