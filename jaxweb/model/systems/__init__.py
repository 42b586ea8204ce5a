"""A model as the solver sees it. `system.py` is the interface, and `choice.py` lists its kinds."""
