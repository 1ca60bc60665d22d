"""The fine finite-element model of a case, as plain matrices."""
