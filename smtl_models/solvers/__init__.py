"""The registry, `Search` and `auto`, then a folder for each family of solvers."""
