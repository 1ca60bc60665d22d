"""Read the input files of Abaqus and CalculiX."""
