"""What a board reports, in SI units. A value that is not valid is NaN."""

import math
from dataclasses import dataclass

from crankscope.arrays import Floats, Ints

VERDICTS = ("normal", "light", "heavy", "empty", "jam")
MISFITS = {
    "soft_shaft": "The drive train is too soft, or has too much play, for the load's curve and its peak. "
    "The work per stroke still holds. Give [shaft] stiffness_nm_rad if you know it.",
    "uncoupled": "The crank was not driven by the flywheel throughout the stroke: the clutch slipped or "
    "closed late, the motor was off or not yet at speed, or the index had only just been found.",
    "drive": "The speed does not answer the load as this flywheel and motor would. A speed loop does that: "
    "turn it off, or fit a torque sensor. Otherwise check [flywheel] and [motor]. With backlash, an encoder "
    "of too few lines can do it too.",
}


@dataclass(frozen=True)
class Samples:
    """Consecutive samples as equal-length arrays. Lost samples show as steps in `number`."""

    time_s: Floats
    count: Ints
    angle_deg: Floats
    speed_rad_s: Floats
    accel_rad_s2: Floats
    ideal_torque_nm: Floats
    friction_torque_nm: Floats  # a magnitude: drive = ideal + sign(speed)·friction
    drive_torque_nm: Floats
    efficiency: Floats
    balancing_torque_nm: Floats
    cam_torque_nm: Floats  # NaN with no balancer fitted
    residual_torque_nm: Floats
    sensor: Floats  # the analogue input in N or N·m; NaN with no [sensor]
    flags: Ints  # the FLAGS of crankscope_fw.protocol
    number: Ints
    # The newest edge: when it came, the pins' A | B << 1 after it, and whether it counted +1 or −1.
    edge_time_s: Floats
    edge_levels: Ints
    edge_step: Ints
    measured_load: Floats  # N or N·m; NaN where nothing measures it, or it has no leverage
    shaft_torque_nm: Floats  # what the drive supplies, from the crank's slowing or a torque sensor

    def __len__(self) -> int:
        return len(self.number)


@dataclass(frozen=True)
class Turn:
    """The board's summary of one whole turn."""

    end_time_s: float
    duration_s: float
    direction: int
    mean_torque_nm: float
    peak_torque_nm: float
    peak_residual_nm: float
    balancing_ratio: float
    cycle_efficiency: float
    speed_ripple: float  # (greatest − least) / the mean of those two
    friction_work_j: dict[str, float]  # by pair
    number: int = 0  # from 1 at the board's power-up
    # The stroke that ended in this turn, where the load is measured. A jam that stops the crank ends its
    # turn early, and the figures above that need a whole turn are then NaN.
    load_work_j: float = math.nan  # against the load in one pass of its window, friction left out
    peak_load: float = math.nan  # N or N·m
    verdict: str | None = None  # one of VERDICTS
    misfit: str | None = None  # a key of MISFITS: why some of these three are missing


@dataclass(frozen=True)
class Gap:
    """A break in the link, noted by the host."""

    time_s: float
    board_was_reset: bool  # if so, `count` starts again, and the host's clock measured the gap
