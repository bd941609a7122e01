"""`pool` and `oa-tree`: price the penalties that tie the tasks, search each task alone, and choose jointly.

`backends` is the way in, `one_task` and `joint` are the two halves, and docs/exact-solvers.md has the mathematics.
Importing either half imports Numba, so that waits for `loading.kernels_on_demand`. A kernel loads at its first call.
"""
