"""Bounds on identified sets, which need no prior over rotations."""
