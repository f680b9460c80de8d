"""The analysis in sparse floating point."""
