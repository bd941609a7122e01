"""Declarative Pyomo and CVXPY models, their boxes and cuts, and LP/MPS files. Nothing here solves a model."""
