"""The formulations as written, on Gurobi, SCIP and HiGHS, and the paper's outer approximation."""
