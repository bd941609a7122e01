"""Good solutions without proof, in NumPy: block descent, local search, restarts and paths."""
