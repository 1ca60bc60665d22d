"""Choose a reduced space for a case, and check it against the fine one."""
