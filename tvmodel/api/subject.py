"""The model that a result is about."""

from __future__ import annotations

from tvmodel.errors import ModelError
from tvmodel.expressions.language.printing import format_expression
from tvmodel.expressions.numbers import floats_by_name, write_decimal
from tvmodel.model import Model
from tvmodel.result import Parameters


def require_model(model: object) -> None:
    """Refuse anything but a Model."""
    if not isinstance(model, Model):
        raise ModelError(
            f"expected a tvmodel.Model, not {type(model).__name__}; tvmodel.load reads one from a file"
        )


def parameters_of(model: Model) -> Parameters:
    """The model's parameter values, as a result keeps them."""
    exact = {
        symbol.name: format_expression(value)
        for symbol, value in model.parameters.items()
        if not (value.is_Rational and write_decimal(value))
    }
    return Parameters(floats_by_name(model.parameters), exact)


def at_parameters(model: Model, used: Parameters) -> Model:
    """The model at exactly the values that a solve used; itself, if it has them."""
    changes = used.changes_from(parameters_of(model))
    return model.with_parameters(changes) if changes else model
