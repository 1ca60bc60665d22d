"""Fit parameters to readings, and find small chances, for any function that solves samples."""
