"""The ways to take one trial step."""
