"""A bound on Bbar in which the tasks share their curvature in the mean. See docs/coupling.md."""
