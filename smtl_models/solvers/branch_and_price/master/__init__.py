"""The joint choice: prices on what ties the tasks, the pool of their supports, patterns and branching."""
