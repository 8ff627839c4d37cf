"""Runs cycles on real input: settings, windows, the store, the daemon, replay and the report."""
