"""The solver registry and its backends."""
