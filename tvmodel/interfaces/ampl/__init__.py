"""tvmodel as a solver for AMPL, Pyomo and JuMP, which hand it a .nl file and read back a .sol file."""
