"""The table of features: one problem in any mix of them, and its independent solution."""
