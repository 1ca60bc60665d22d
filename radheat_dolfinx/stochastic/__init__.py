"""The random inputs: the expansion of the noise, and the draws of the parameters."""
