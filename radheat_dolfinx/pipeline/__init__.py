"""The stages of a run. `run` calls them in turn, on every rank."""
