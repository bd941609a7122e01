"""Declarative Pyomo and CVXPY models, their boxes and cuts, and LP/MPS files. Nothing here solves a model.

Its public names (`formulate`, `export`, `read_solution`) are exported by `smtl_models` itself.
"""
