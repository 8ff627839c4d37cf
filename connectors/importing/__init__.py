"""Converts an agency's own files into a site folder."""

from connectors.importing.site import Format, Summary, import_files

__all__ = ["Format", "Summary", "import_files"]
