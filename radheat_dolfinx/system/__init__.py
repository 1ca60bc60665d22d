"""The discrete equations of a case in the fine space, and their energy balance."""
