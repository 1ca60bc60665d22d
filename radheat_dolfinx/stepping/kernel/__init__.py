"""The compiled kernel, which takes the time steps of many samples at once. Its C is in ``c/``."""
