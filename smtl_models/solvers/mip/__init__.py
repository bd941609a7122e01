"""The formulations on each MIP engine, and the paper's outer approximation.

`backends` takes a Problem and `routes` a model. Both run a job in the worker process (`jobs`, `user_models`), which
drives an engine through the loop in `cutting_planes`. Back in the caller, `refutation` tests the engine's bound.
docs/mip-solvers.md lists the safeguards, and `safeguards` decides which of them a model needs.
"""
