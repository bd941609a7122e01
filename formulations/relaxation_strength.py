"""How tight each relaxation is. The nearer it comes to the optimum, the less a solver has to branch."""

from dataclasses import replace

import numpy as np

import smtl_models as sm

rng = np.random.default_rng(2)
X = rng.normal(size=(120, 24))
truth = rng.choice([-1.0, 1.0], size=(24, 2))  # every feature matters, so the limit of two costs a lot
tasks = sm.Tasks.from_arrays(X, X @ truth + rng.normal(size=(120, 2)))
columns = ("sos1", "big_m", "tight M", "perspective", "oa_master")

print("The relaxation's value as a share of the optimum")
print("alpha " + "".join(f"{name:>13}" for name in columns))
shares = {}
for alpha in (0.01, 0.1, 1.0):
    problem = sm.Problem(tasks, s=2, alpha=alpha, delta=0.2)
    best = sm.solve(problem)
    models = {name: sm.formulate(problem, name, relax=True, start=best) for name in columns if name != "tight M"}
    hindsight = replace(problem, big_m=np.abs(best.coef).max())  # the least M that keeps the optimum
    models["tight M"] = sm.formulate(hindsight, "big_m", relax=True)
    for name, relaxed in models.items():
        shares[alpha, name] = sm.solve(relaxed, effort=0).lower_bound / best.objective
    print(f"{alpha:<6}" + "".join(f"{shares[alpha, name]:13.1%}" for name in columns))

print("""
Relaxed sos1 forgets sparsity altogether.
Relaxed big_m keeps |beta|_1 <= s M. That helps only if the fit on all features is longer, as it is here.
It is as strong as M is small, but the tight M is known only once the problem is solved.
The perspective adds to big_m what it draws from the ridge penalty, and closes more of the gap as alpha grows.
The master has just one round of cuts, but they also use the curvature of the loss.""")
