"""What a run stands on: the ranks, their launcher, PETSc's solvers, and the memory at hand."""
