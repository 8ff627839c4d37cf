"""What the kernel asks of a launcher, beside arithmetic and tables.

A run is shared among *lanes*: one on a CPU, and the threads of a block on a GPU. Every lane runs the same code, on its
own share of the links, junctions or destinations. The functions here say what each means with one lane.
"""

from collections.abc import Callable
from typing import Annotated, Any, cast

import numpy as np

# In an annotation, `float` is double precision and `int` has 64 bits. Times are single precision throughout: a Python
# float among them would cost two conversions on the critical path.
Single = Annotated[float, np.dtype(np.float32)]
# Casts. To the type checker, a number of any width is a `float` or an `int`.
single: Callable[[Any], float] = cast(Any, np.float32)
double: Callable[[Any], float] = cast(Any, np.float64)
wide: Callable[[Any], int] = cast(Any, np.int64)


def lane() -> int:
    """Return this lane's number, from 0."""
    return 0


def own(count: int) -> range:
    """Return this lane's share of `range(count)`."""
    return range(count)


def barrier() -> None:
    """Wait until every lane has come this far. What one wrote before, all can then read."""


def take_number(counters: Annotated[Any, np.dtype(np.int32), 1], which: int) -> int:
    """Return a counter's value and add one to it, so that no two lanes get the same."""
    number = counters[which]
    counters[which] = number + 1
    return number


def prefetch(table: Any, index: Any) -> None:
    """Hint that `table[index]` will soon be used. The index need not be valid."""


def minimum(first: Any, second: Any) -> Any:
    """Return the lesser of two numbers, or the second where either is NaN."""
    return first if first < second else second


def maximum(first: Any, second: Any) -> Any:
    """Return the greater of two numbers, or the second where either is NaN."""
    return first if first > second else second
