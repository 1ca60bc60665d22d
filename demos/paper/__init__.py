"""The studies of reproduce_paper.py."""
