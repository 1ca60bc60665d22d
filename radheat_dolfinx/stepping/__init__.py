"""Time stepping, for any space."""
