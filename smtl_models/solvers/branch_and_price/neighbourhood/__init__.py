"""For when the gap will not close: better solutions, and a proof that none is near the best one."""
