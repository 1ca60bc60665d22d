"""Choose a reduced space for a case, and check it against the fine space.

A *path* is one sample's solution at every step. A space is built from *training paths*, and checked
on *validation paths*, which it was not built from.
"""
