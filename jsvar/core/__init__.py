"""The pure core: one draw, what it means, and the conditions on it."""
