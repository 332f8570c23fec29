"""Drawing from the posterior: one target, and the samplers and weights that serve it."""
