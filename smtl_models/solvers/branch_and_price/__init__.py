"""The exact solvers `pool` and `oa-tree`: a branch-and-price whose columns are the supports of single tasks.

`backends` is the way in. `master` chooses one column for each task, `subproblem` prices new columns, and
docs/algorithm.md has the mathematics. Importing either part imports Numba, so that waits for
`loading.kernels_on_demand`. A kernel loads at its first call.
"""
