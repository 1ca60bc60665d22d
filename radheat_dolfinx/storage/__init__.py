"""The files that let a run carry on: its folder, steps, basis, space and checkpoint."""
