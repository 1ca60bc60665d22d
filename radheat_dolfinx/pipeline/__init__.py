"""The stages of a run, which `run.solve` calls on every rank: prepare, propagate and publish."""
