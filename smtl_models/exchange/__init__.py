"""Models in and out: the matrix form, the Pyomo and CVXPY readers, .lp and .mps files, and solution files."""
