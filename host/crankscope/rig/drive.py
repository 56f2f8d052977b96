"""The tables of a rig file that describe what turns the crank: drive, motor and flywheel."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from crankscope.rig.section import Section

RAD_S_PER_RPM = math.pi / 30
# With no `max_accel_rad_s2`, a drive may stop from top speed this quickly and stay within the limit.
QUICKEST_STOP_S = 0.05

Rpm = Annotated[float, Field(ge=0.01, le=100_000)]


class Drive(Section):
    link: str | None = None  # the crank; an indexer has no links to name
    speed_rpm: Rpm
    max_speed_rpm: Rpm | None = None  # by default twice speed_rpm
    max_accel_rad_s2: Annotated[float, Field(gt=0, le=1e9)] | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.max_speed_rpm is not None and self.max_speed_rpm < self.speed_rpm:
            raise ValueError(
                f"`max_speed_rpm` ({self.max_speed_rpm:g}) is below `speed_rpm` ({self.speed_rpm:g}): "
                "raise it, or leave it out for twice the working speed"
            )
        return self

    @property
    def speed_rad_s(self) -> float:
        return self.speed_rpm * RAD_S_PER_RPM

    @property
    def max_speed_rad_s(self) -> float:
        return (self.max_speed_rpm or 2 * self.speed_rpm) * RAD_S_PER_RPM

    @property
    def accel_limit_rad_s2(self) -> float:
        """The acceleration past which the board saturates. Speed ripple makes one that grows as ω²."""
        top = self.max_speed_rad_s
        return self.max_accel_rad_s2 or max(2 * top**2, top / QUICKEST_STOP_S)


class Motor(Section):
    """A motor as the crank sees it, after any gearing. Its torque falls in a straight line with speed."""

    rated_torque_nm: Annotated[float, Field(gt=0, le=1e9)] | None = None  # by default, what the machine needs
    slip: Annotated[float, Field(ge=0.001, le=0.5)] = 0.05  # the share of speed_rpm lost at rated torque


class Flywheel(Section):
    """All that turns upstream of the reported torque, the motor's rotor included, referred to the crank."""

    inertia_kgm2: Annotated[float, Field(ge=0, le=1e9)] | None = None  # by default, sized for the machine
    drag_nms: Annotated[float, Field(ge=0, le=1e9)] = 0.0  # viscous: N·m per rad/s


class Imperfections(Section):
    """How a simulated machine departs from the ideal. A board never reads this table."""

    phase_error_deg: Annotated[float, Field(ge=-80, le=80)] = 0.0  # electrical: B is this late
    duty_error: Annotated[float, Field(ge=-0.2, le=0.2)] = 0.0  # A and B are high for 0.5 + this of a line
    line_jitter_deg: Annotated[float, Field(ge=0, le=20)] = 0.0  # electrical, rms, fixed on the disc
    eccentricity_deg: Annotated[float, Field(ge=0, le=2)] = 0.0  # of the disc: the error once per disc turn
    index_width_counts: Annotated[int, Field(ge=1, le=64)] = 1
    sensor_noise_v: Annotated[float, Field(ge=0, le=1)] = 0.0  # rms
    converged_friction: bool = False  # friction feeds back into the reactions
