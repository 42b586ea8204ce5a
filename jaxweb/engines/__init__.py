"""How a batch of runs, or of their derivatives, goes through one device."""
