"""Lower bounds on all the supports of one node, a file for each."""
