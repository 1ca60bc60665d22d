"""File formats: a file goes in, and arrays and names come out."""
