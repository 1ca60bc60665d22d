"""The spaces in which samples are solved."""
