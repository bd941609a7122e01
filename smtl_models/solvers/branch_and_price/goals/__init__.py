"""Searches that go past the optimum: for all solutions near it, and for the best that lack one of its features.

`post_optimal` is the way in. A `Goal` says which solutions are wanted and keeps them, and `one_support` or
`column_search` finds them. No box is ever assumed here.

Both calls find the optimum, then look for all solutions under a cutoff, which falls as they are found. Nothing is
missed, for these reasons:

- `one_support.py`: with one support for all tasks, one tree hands over every support whose bound is under the cutoff.
- `restricted_master.py`: a solution exceeds the Lagrangian bound by at least its supports' reduced costs, so the
  trees' bounds cover all that the pool cannot make.
- `beam.py`: the tasks choose in turn. Those to come cost their priced minima, and each feature its least Zbar. The
  least bound that the beam drops is kept.
- `bbar_multipliers.py`: each joint support gets linear terms of its own, which sum to zero exactly.
- `swaps.py`: swaps prove nothing. They fill the list where Bbar leaves the multipliers weak.
- `column_search.py`: where a beam drops too much, the search branches and prices again.

`necessity` shares one pool, the trees' warm starts and every solution found among its rows. It proves the verdicts
before the values, which can be far harder, and gives a row that is still open to the solver alone. Both calls are in
the soundness campaign, and `python solvers/bench.py answers` times them.
"""
