"""Holding a formulation against exhaustive search: the problems, one trial, shrinking, and the report."""
