"""The effective conductivity of a body, by finite elements and by finite volumes."""
