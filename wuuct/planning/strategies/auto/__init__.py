"""`preset("auto")`: look at the problem, then decide how to search it."""
