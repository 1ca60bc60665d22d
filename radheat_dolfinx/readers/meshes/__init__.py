"""Readers of mesh files. Each gives a `MeshFile`, and `mesh_files.read_mesh` picks one."""
