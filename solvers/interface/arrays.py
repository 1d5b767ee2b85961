"""The array type used throughout."""

from typing import Any

from numpy.typing import NDArray

# Equations run on real arrays, and on complex ones when they are differentiated.
Array = NDArray[Any]
