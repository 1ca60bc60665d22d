"""The files that let a run go on: its folder, basis, space and checkpoint."""
