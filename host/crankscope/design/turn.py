"""The grid of crank angles on which a balancer is designed, and the work of a torque on it."""

import numpy as np

from crankscope.arrays import Floats
from crankscope.reference.evaluate import evaluate
from crankscope.reference.model import Model

STEPS_PER_DEGREE = 8
ANGLE_RAD: Floats = np.linspace(0, 2 * np.pi, 360 * STEPS_PER_DEGREE, endpoint=False)
WHOLE_DEGREES = slice(None, None, STEPS_PER_DEGREE)


def steady_torque(model: Model, speed_rad_s: float) -> Floats:
    return evaluate(model, ANGLE_RAD, speed_rad_s, 0.0).drive_torque_nm


def excess_work_j(torque_nm: Floats) -> Floats:
    """A(φ): the work of the torque above its mean, from angle 0 (paper 2, eq. 4 to 6)."""
    excess = torque_nm - torque_nm.mean()
    return (np.cumsum(excess) - (excess + excess[0]) / 2) * ANGLE_RAD[1]


def balancing_ratio(drive_torque_nm: Floats, cam_torque_nm: Floats) -> float:
    """K: the peak torque without the balancer over the peak with it."""
    after = float(np.abs(drive_torque_nm + cam_torque_nm).max())
    return float(np.abs(drive_torque_nm).max()) / after if after > 0 else np.nan
