"""The soundness campaign: awkward seeded problems, solved on every path and checked against exhaustive search.

`families` and `instances` make the problems, `plans` says how each is run, `paths` runs it, `quadratic`, `exact` and
`reference` find the true optimum, `checks` compares the two, and `campaign` and `tally` repeat and count.
"""
