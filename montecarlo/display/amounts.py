# FORWARD
from montecarlo.display.terminal import duration, number, size

__all__ = ["duration", "number", "size"]
