"""The reduced form: the VAR before any shock has a name."""
