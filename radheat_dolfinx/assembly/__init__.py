"""Turn bilinear forms into matrices, and integrate against the shape functions."""
