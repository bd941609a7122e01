"""The pricing subproblem: best-subset branch and bound for one task at given multipliers."""
