"""Many signals on one dictionary: each with its own atoms, or all with the same."""
