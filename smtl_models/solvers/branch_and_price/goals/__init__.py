"""Searches that go past the optimum: for all solutions near it, and for the best that lack one of its features.

`drivers` is the way in. A `goal` says which solutions are wanted and keeps them, and `one_support` or `choices` finds
them. No box is ever assumed here.

Both calls find the optimum, then look for all solutions under a cut, which falls as they are found. Why nothing is
missed:

- `one_support.py`, one support for all: one tree hands over every support whose floor is under the cut.
- `master.py`, each task's best supports: a solution exceeds the priced bound by at least its supports' excesses, so
  the trees' floors bound all that the pool cannot make.
- `beam.py`, the lowest joint choices: tasks choose in turn. Those to come cost their priced minima, and each feature
  its least Zbar. The least floor that the beam drops is kept.
- `tied.py`, Bbar in full: each choice gets linear terms of its own, which sum to zero exactly.
- `swaps.py`, swaps: they prove nothing, and fill the list where Bbar leaves the prices weak.
- `choices.py`, branching: where a beam drops too much, the choices are divided and priced again.

`necessity` shares one pool, the trees' preparation and every solution found among its rows. It proves the verdicts
before the values, which can be far harder, and gives a row that is still open to the solver alone. Both calls are in
the soundness campaign, and `python solvers/bench.py answers` times them.
"""
