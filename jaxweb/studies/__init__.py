"""Questions asked of many runs at once, answered in tables."""
