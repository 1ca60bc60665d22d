"""Time stepping and the nonlinear solver, for any space."""
