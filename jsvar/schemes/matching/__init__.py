"""`Match`: a prior over rotations that favours those whose responses are near a theory's.

Fix a rotation, and the responses vary only with the reduced form, about as a normal does. The
height of that normal at the theory's path says how well the rotation suits the theory, and serves
as its prior weight. `moments` finds the normal, `density` evaluates it, `theory` reads the path,
and `match` holds what the user sees.
"""
