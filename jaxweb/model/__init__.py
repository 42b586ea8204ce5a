"""The one equation that every food web follows, and the constants that fill it in."""
