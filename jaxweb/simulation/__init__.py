"""The entry points for ready models: one run, a list of runs, or an equilibrium."""
