"""Good solutions without proof, in NumPy: block descent, local search, restarts and paths."""

from smtl_models.heuristics.restarts import improving_supports

__all__ = ["improving_supports"]
