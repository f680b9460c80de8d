"""Arithmetic, derivatives and elimination: what the search and the checker both stand on.

Nothing here looks for anything. Given the same input it computes the same thing, or says it cannot.
"""
