"""A model as people read it: in a terminal, and in Jupyter. Large models are cut short."""

from __future__ import annotations

from tvmodel.model.printing import format_expression


def abridged(expression, width):
    return format_expression(expression)[:width]


def summary(model):
    return f"<Model {model.name}>"


as_text = as_html = as_latex = summary
