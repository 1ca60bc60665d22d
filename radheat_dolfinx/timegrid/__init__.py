"""The time steps of a run, and the difference formulas on them."""
