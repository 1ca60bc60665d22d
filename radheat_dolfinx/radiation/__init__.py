"""Radiation that travels: rays between surfaces, and fields in semi-transparent materials."""
