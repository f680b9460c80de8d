"""Moved to `tvmodel.expressions.language.printing`."""

from tvmodel.expressions.language.printing import Printer as Printer
from tvmodel.expressions.language.printing import abridged as abridged
from tvmodel.expressions.language.printing import format_expression as format_expression
