"""Import large modules sooner."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def without_collection() -> Iterator[None]:
    """Imports leave little garbage, and the search for it takes a tenth of their time."""
    gc.disable()
    try:
        yield
    finally:
        gc.enable()
