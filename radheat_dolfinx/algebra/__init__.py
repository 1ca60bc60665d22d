"""Vectors and matrices whose rows may lie on several ranks, and PETSc's solvers for them."""
