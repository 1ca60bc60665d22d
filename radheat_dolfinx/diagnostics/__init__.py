"""Warn of inputs and results that are implausible."""
