"""The formulations as written, on each MIP engine, and the paper's outer approximation."""
