"""Arguments that change in time."""
