"""Example 4.1 of Birge, Qi and Wei (1997): the second-order conditions of problem P3, exactly."""

import sympy as sp

import tvmodel

x1, x2, x3, p = sp.symbols("x1 x2 x3 p")
model = tvmodel.Model(
    minimize=x1**2 + x2,
    subject_to={"f1": -x1 - x2**5 <= 0, "f2": x1 + x2 ** (2 * p) + x3**2 <= 0},
    parameters={p: 1},
)

for point, powers in [((0, 0, 0), (1, 2, 3)), ((-1, 1, 0), (1, 2))]:
    for power in powers:
        certificate = tvmodel.certify(model.with_parameters({p: power}), point)
        print(f"p = {power} at {point}. {certificate.summary}")
        print(f"  M(z): rays {certificate.multiplier_cone.rays}")
        print(f"  G1:   rays {certificate.g1.rays}, lines {certificate.g1.lineality}")
        print(f"  G2:   rays {certificate.g2.rays}, lines {certificate.g2.lineality}")
        print(f"  V:    {certificate.hessians[0].matrix.tolist()}")
        print(f"  FJ1-SSOSC {certificate.fj1_ssosc}, FJ2-SSOSC {certificate.fj2_ssosc}\n")
