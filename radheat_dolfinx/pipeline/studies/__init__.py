"""Work that solves a prepared case for draws of its own: predictions, fits, rare samples, sizes."""
