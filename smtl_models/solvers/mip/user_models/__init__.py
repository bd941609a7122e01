"""Solving a Pyomo or CVXPY model as it is written, and loading the solution back into it."""
