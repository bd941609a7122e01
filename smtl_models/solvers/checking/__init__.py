"""Holding a formulation against exhaustive search: the problems, one trial, the search, shrinking, and the report."""
