"""The worker process in which MIP solvers and plug-ins run."""
