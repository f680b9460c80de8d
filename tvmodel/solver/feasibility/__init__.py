"""Reaching the feasible set, or showing that it is out of reach."""
