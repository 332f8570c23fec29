"""Structural coefficients drawn directly, at the least-squares reduced form."""
