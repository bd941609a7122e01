"""The formulations as written, on each MIP engine, and the paper's outer approximation.

Safeguards, besides the boxes and margins in docs/mip-solvers.md:

- The model is rescaled first, and again whenever the objective halves. Only the solver's units change.
- An overwhelming `lam` or `delta` is lowered, and negligible quadratic terms are left out. Both only relax it.
- Each incumbent's z is rounded and refitted, and its objective is recomputed.
- If tolerances make a support look better than it is, it gets a bound of its own and is forbidden, and the model is
  solved again.
- Where rounding in the fallback's scores keeps the gap open, as with `gap=0`, supports of up to 16 coefficients on
  few rows are scored in exact fractions.
"""
