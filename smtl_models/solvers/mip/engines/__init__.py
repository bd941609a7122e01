"""One file for each MIP library."""
