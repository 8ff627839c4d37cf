"""Measures the twin against its targets. `make bench-NAME` runs the module of that name."""
