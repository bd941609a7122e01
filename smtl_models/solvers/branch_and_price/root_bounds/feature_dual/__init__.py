"""Bounds on Bbar that treat each feature exactly and each task's loss by a tangent. See docs/coupling.md."""
