"""One thread for linear algebra: more would change the order of sums, and so the last bits."""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

_ACCELERATE = "/System/Library/Frameworks/Accelerate.framework/Accelerate"
_SINGLE_THREADED = 1


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit this process to one BLAS thread. A child gets that limit from its environment."""
    import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, to be loaded first)
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1), ExitStack() as stack:
        if sys.platform == "darwin":  # threadpoolctl cannot limit Apple's library
            with suppress(OSError, AttributeError):  # the switch came with macOS 15
                accelerate = ctypes.CDLL(_ACCELERATE)
                stack.callback(accelerate.BLASSetThreading, accelerate.BLASGetThreading())
                accelerate.BLASSetThreading(_SINGLE_THREADED)
        yield
