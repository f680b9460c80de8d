"""Reads the arguments of `Model(...)`."""

from tvmodel.model.python.reader import Arguments, draft_from_python

__all__ = ["Arguments", "draft_from_python"]
