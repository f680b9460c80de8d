"""tvmodel as a solver for other tools."""
