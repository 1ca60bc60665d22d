"""Imperfect joints: where they lie, the nodes that they double, and the links across them."""
