"""One run: time stepping, extinctions, saved times and window statistics."""
