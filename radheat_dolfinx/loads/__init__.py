"""Sources, fluxes and temperatures that vary in space and time, discretised on the steps."""
