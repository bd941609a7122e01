"""One task's search at given prices: its cells, their bounds, enumeration, and the tree that uses them."""
