"""Exact numbers, the node store, indexed patterns, and the one table of functions."""
