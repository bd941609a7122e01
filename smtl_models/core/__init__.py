"""Data, problem, objective and result: what every other layer builds on."""
