"""Mean splitting: a Lagrangian decomposition of Bbar in which each task has its own copy of the mean."""
