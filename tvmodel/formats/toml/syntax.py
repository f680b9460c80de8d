"""Moved to `tvmodel.expressions.language.syntax`."""

from tvmodel.expressions.language.syntax import Tree as Tree
from tvmodel.expressions.language.syntax import parse as parse
