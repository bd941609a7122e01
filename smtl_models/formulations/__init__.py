"""What a student reads: the Pyomo and CVXPY models, their options, boxes and cuts."""
