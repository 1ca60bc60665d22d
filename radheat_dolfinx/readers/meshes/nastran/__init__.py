"""Read Nastran's bulk data files."""
