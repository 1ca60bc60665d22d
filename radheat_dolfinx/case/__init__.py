"""What the user asks for: the tables of a case, and the reader of case files."""
