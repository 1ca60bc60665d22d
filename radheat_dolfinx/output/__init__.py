"""What the user sees: the terminal, the result files and the pictures."""
