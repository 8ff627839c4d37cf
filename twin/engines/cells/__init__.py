"""The cell engine: Godunov's scheme with vehicle classes and commodities. See docs/cells.md."""

from twin.engines.cells.layout import CellSettings
from twin.engines.cells.simulation import CellEngine

__all__ = ["CellEngine", "CellSettings"]
