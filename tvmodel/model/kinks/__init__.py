"""Kinks and jumps: removing those that an epigraph can, and warning of the rest."""
