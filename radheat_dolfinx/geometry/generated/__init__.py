"""The bodies that a case describes by a few numbers: their shapes, and their meshes."""
