"""From trade and national accounts to a world file for the Ishise model."""

from montecarlo.data.calibration.calibrate import Calibration, calibrate_world

__all__ = ["Calibration", "calibrate_world"]
