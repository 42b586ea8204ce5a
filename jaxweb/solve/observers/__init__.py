"""What a run records on its way. An observer reads the steps, and changes none."""
