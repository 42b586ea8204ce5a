"""The engine of a GPU, on which many runs step together, each in a lane.

Lanes in step all pay for whatever any of them needs. So the runs wait in a pool on the device, each with the one thing
that it needs next, and those with the same need are gathered into lanes and served together.
"""
