"""The clients of the master search. Each says which solutions to collect, and the cutoff that follows.

`optimum` serves `solve` and `certify`, and `radius` their proof about a neighbourhood. `k_best` serves `alternatives`
and `necessity` the call of that name; `post_optimal` orders the work of those two, and never assumes a box.
"""
