"""The link transmission engine: cumulative counts at the ends of links, with exact gradients. See docs/ltm.md."""

from twin.engines.ltm.simulation import LtmEngine

__all__ = ["LtmEngine"]
