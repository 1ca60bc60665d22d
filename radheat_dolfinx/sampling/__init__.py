"""Monte Carlo sampling and its statistics."""
