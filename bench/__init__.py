"""Benchmarks. Each times jsvar and a peer in one run and reports the ratio."""
