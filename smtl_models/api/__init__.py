"""The front doors: `solve`, `certify`, `compare`, `formulate` and `export`."""
