"""Which backend should you use? One instance cannot say, so run them all on a set, and sum up as MIP benchmarks do.

python formulations/profile_backends.py [PICTURE.png]
"""

import sys
from itertools import product

import smtl_models as sm
from smtl_models.data.simulate import simulate_timing
from smtl_models.report.plots import plot_profile, save_figure

instances = {}
for p, snr in product((6, 9), (20, 2)):  # noise makes a proof harder, and so does width
    tasks = simulate_timing(n_tasks=2, n=40, p=p, s=2, snr=snr).tasks
    instances[f"p = {p}, SNR {snr}"] = sm.Problem(tasks, s=2, alpha=0.01, delta=0.01, big_m=2)

available = sm.available_solvers()["available"]
backends = [name for name in ("pool", "oa-tree", "oa", "highs", "scip", "gurobi", "cplex") if available[name]]

# For a longer study, add save="runs.csv": rows are then kept as they finish, and a second call goes on from there.
table = sm.compare(instances, backends, time_limit=30, threads=1, effort=0)
print("Every backend reaches the same optimum. They differ in the work that the proof takes:")
print(table[["status", "objective", "root_bound", "nodes", "runtime"]].to_string(float_format="{:.4g}".format))

summary = sm.summarize(table, shift=0.1)  # the shift keeps the quickest runs from ruling the mean
print("\nBy backend. A run without a proof would count as the whole time limit:")
print(summary.sort_values("shifted_geomean").to_string(float_format="{:.3g}".format))

# At the left, the share of instances on which a backend was the quickest; at the right, the share that it solved.
figure = plot_profile(table)
if __name__ == "__main__" and len(sys.argv) > 1:
    save_figure(figure, sys.argv[1])
