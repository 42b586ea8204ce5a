"""Array routines in forms that XLA compiles well. Nothing here knows of food webs."""
