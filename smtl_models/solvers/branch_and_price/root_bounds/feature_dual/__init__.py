"""The feature dual: a bound on Bbar that treats each feature exactly, and each task's loss by a tangent."""
