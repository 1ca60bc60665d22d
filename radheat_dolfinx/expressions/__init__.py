"""The formulas of a case: parsing, evaluation, interval bounds and separation of variables."""
