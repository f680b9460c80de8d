"""Plan capacity under uncertain demand, and see what planning for the average demand would cost."""

import numpy as np
import scipy.stats
import sympy as sp

import tvmodel

capacity = sp.symbols("north centre south")
budget = sp.Symbol("budget")
spending = sum(cost * size for cost, size in zip((3.0, 4.0, 3.5), capacity, strict=True))
demand = scipy.stats.multivariate_normal([100, 80, 120], [[400, 150, 100], [150, 225, 90], [100, 90, 625]])

# The second-stage variables are the prices of power in the three regions. They lie between 0 and the
# price of imports, and differ between neighbours by no more than the cost of transmission.
links = np.array([[1, -1, 0], [0, 1, -1]])
W = np.vstack([-np.eye(3), np.eye(3), links, -links])
q = [0, 0, 0, 20, 20, 20, 2, 3, 2, 3]


def plan_for(scenarios):
    return tvmodel.Model(
        minimize=spending + 0.002 * sum(size**2 for size in capacity),
        subject_to={"spending": spending <= budget},
        bounds=dict.fromkeys(capacity, (0, 200)),
        start=dict.fromkeys(capacity, 50),
        parameters={budget: 1100},
        variables=capacity,
        recourse=tvmodel.QuadraticRecourse(capacity, 2 * np.eye(3), np.eye(3), W, q, scenarios),
    )


model = plan_for(tvmodel.Sampling(demand, count=4096))

if __name__ == "__main__":
    for title, planned in (("all scenarios", model), ("the average demand", plan_for([demand.mean]))):
        result = tvmodel.solve(planned)
        print(f"Planning for {title}: capacities {result.x.round(1)}, expecting {result.objective:.1f}")
        print(f"  cost on fresh scenarios: {result.recourse.out_of_sample(demand, count=50_000)}")
    print()
    print(tvmodel.sweep(model, {budget: range(700, 1200, 100)}))
