"""Why relaxed Zbar is not Bbar (appendix A of Behdin et al., arXiv:2212.08697).

With two tasks and one feature, relaxing z turns the penalty on supports into a penalty on coefficients:

    psi(beta) = min  delta / 2 (z_1 - z_2)^2 + lambda_0 (z_1 + z_2)   over 0 <= z <= 1, |beta| <= M z.

If z = beta / M at the minimum, psi would be Bbar plus a lasso term. But z_2 can rise above beta_2 / M to be near z_1.
"""

import cvxpy as cp

import smtl_models as sm

M, delta, lambda_0 = 1.0, 1.0, 0.25
tasks = sm.Tasks.from_arrays([[[0.0]], [[0.0]]], [[0.0], [0.0]])  # no data, so only the penalty is left
model = sm.formulate(sm.Problem(tasks, s=1, delta=delta, big_m=M), "big_m", language="cvxpy", relax=True)
beta, z = model.var_dict["beta"], model.var_dict["z"]
priced = cp.Minimize(model.objective.expr + lambda_0 * cp.sum(z))

print("beta_1 = 1\nbeta_2    z_2  relaxed Zbar  Bbar + lasso")
penalties = {}
for second in (0.0, 0.25, 0.5, 0.75, 1.0):
    psi = cp.Problem(priced, [*model.constraints, beta[:, 0] == [1.0, second]]).solve(cp.CLARABEL)
    phi = delta * (1 - second) ** 2 / (2 * M**2) + lambda_0 * (1 + second) / M
    penalties[second] = psi, phi
    print(f"{second:6.2f} {z.value[1, 0]:6.2f} {psi:13.4f} {phi:13.4f}")

print("\nRelaxed Zbar is flat in beta_2 until beta_2 nears beta_1. Bbar pulls them together all the way.")
