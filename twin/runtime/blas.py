"""Keeps NumPy's and SciPy's linear algebra to the thread that calls it."""

import ctypes
import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from numpy.linalg import lapack_lite
from scipy.linalg import cython_blas


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Use one thread of OpenBLAS in the whole process, for as long as this lasts.

    A cycle's matrices are small. More threads would spin between them, on the cores that the simulations need.
    """
    before = [(set_threads, get_threads()) for get_threads, set_threads in _libraries()]
    for set_threads, _ in before:
        set_threads(1)
    try:
        yield
    finally:
        for set_threads, threads in before:
            set_threads(threads)


@functools.cache
def _libraries() -> list[tuple[Callable[[], int], Callable[[int], None]]]:
    """Each wheel has an OpenBLAS of its own, found through a module that links to it. Any other BLAS is left alone."""
    found: list[tuple[Callable[[], int], Callable[[int], None]]] = []
    for module, suffix in ((lapack_lite, "64_"), (cython_blas, "")):
        with suppress(OSError, AttributeError):
            library = ctypes.CDLL(module.__file__)
            get_threads, set_threads = (
                library[f"scipy_openblas_{verb}_num_threads{suffix}"] for verb in ("get", "set")
            )
            found.append((get_threads, set_threads))
    return found
