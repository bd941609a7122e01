"""Engines that reach any solver of Pyomo's or CVXPY's. The file ``LIBRARY_bridge.py`` serves ``LIBRARY:NAME``."""
