"""Reads the messages that the store holds, so that one damaged row costs only itself."""

import zlib
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any, TypeVar

import structlog

Row = TypeVar("Row")


def readable(parse: Callable[[Any], Row], values: Iterable[Any], what: str) -> list[Row]:
    """Return what `parse` makes of each value, without those that it can't read."""
    rows = []
    for value in values:
        try:
            rows.append(parse(value))
        except (ValueError, TypeError, zlib.error):
            _report(what, hash(value))
    return rows


@lru_cache(1_000)
def _report(what: str, _row: int) -> None:
    """Log it once, however often it is read."""
    structlog.get_logger().error("a damaged row of the store is passed over", holding=what)
