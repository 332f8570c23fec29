"""Reading and checking time series."""
