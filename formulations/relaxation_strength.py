"""How tight each relaxation is. The nearer it comes to the optimum, the less a solver has to branch."""

import numpy as np

import smtl_models as sm

rng = np.random.default_rng(2)
X = rng.normal(size=(25, 8))
tasks = sm.Tasks.from_arrays(X, X @ rng.normal(size=(8, 2)) + rng.normal(size=(25, 2)))
formulations = ("sos1", "big_m", "perspective", "oa_master")

print("The relaxation's value as a share of the optimum")
print("alpha " + "".join(f"{name:>13}" for name in formulations))
shares = {}
for alpha in (0.01, 0.1, 1.0):
    problem = sm.Problem(tasks, s=2, alpha=alpha, delta=0.2)
    best = sm.solve(problem, solver="highs")
    for name in formulations:
        relaxed = sm.formulate(problem, name, relax=True, start=best)
        shares[alpha, name] = sm.solve(relaxed).lower_bound / best.objective
    print(f"{alpha:<6}" + "".join(f"{shares[alpha, name]:13.1%}" for name in formulations))

print("\nRelaxed sos1 forgets sparsity altogether, and big_m keeps only |beta|_1 <= s M.")
print("The perspective draws its strength from the ridge penalty, so it improves as alpha grows.")
print("The master has just one round of cuts, but they also use the curvature of the loss.")
