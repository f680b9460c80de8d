"""AMPL's .nl files, which Pyomo and JuMP write too, and the .sol files that answer them."""

from tvmodel.formats.nl.reading import load_nl

__all__ = ["load_nl"]
