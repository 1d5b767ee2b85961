"""The public name of `montecarlo calibrate`, whose code is in `montecarlo.tasks.calibration`."""

from montecarlo.tasks.calibration.calibrate import Calibration, calibrate_world

__all__ = ["Calibration", "calibrate_world"]
