"""Synchro's Universal Traffic Data Format, in its combined file: network, lanes, volumes and timings."""

from connectors.formats.utdf.network import import_utdf

__all__ = ["import_utdf"]
