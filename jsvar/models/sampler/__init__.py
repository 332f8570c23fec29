"""Gibbs blocks for volatility, fat tails, missing data and steady states, which combine."""
