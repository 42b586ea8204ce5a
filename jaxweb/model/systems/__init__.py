"""A model as the solver sees it. `system.py` is the interface, and each other file one kind."""
