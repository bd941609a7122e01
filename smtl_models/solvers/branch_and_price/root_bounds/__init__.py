"""Bounds on the whole problem that are computed at the root, beside those of the master."""
