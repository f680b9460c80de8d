"""Smooth constrained optimisation with feasible iterates and checkable certificates."""
