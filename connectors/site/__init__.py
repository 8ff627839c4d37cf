"""Reads a site folder into tables in SI units. docs/site.md describes the files."""
