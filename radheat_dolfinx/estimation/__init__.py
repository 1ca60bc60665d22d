"""Estimate the errors of the steps and the mesh, choose the steps, and add up the error budget."""
