"""Moved to `tvmodel.expressions.language.reading`."""

from tvmodel.expressions.language.reading import parse_expression as parse_expression
