"""Sources, fluxes and temperatures that vary in space and time, as the steps take them."""
