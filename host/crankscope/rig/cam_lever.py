"""The [cam_lever] table: a cam, a lever, a coupler and a heavy rocker that swings on two springs."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from crankscope.rig.section import Section

Length = Annotated[float, Field(ge=0.1, le=100_000)]


class Loader(Section):
    """A tension spring, square to its arm at mid-swing. The stroke's time fixes its stiffness."""

    arm_mm: Length
    preload_ratio: Annotated[float, Field(ge=0.01, le=20)] = 0.5  # least stretch over stroke
    length_mm: Length | None = None  # eye to eye at mid-swing; by default the coupler's length


class CamLever(Section):
    """The crank is the cam's shaft. The rise starts at crank angle 0, and the return at 180°."""

    inertia_kgm2: Annotated[float, Field(ge=1e-6, le=1e6)]  # the rocker's, about its pivot
    swing_deg: Annotated[float, Field(ge=1, le=120)]
    rise_deg: Annotated[float, Field(ge=30, le=180)] = 180.0
    stroke_time_s: Annotated[float, Field(ge=1e-3, le=1e3)] | None = None  # by default the rise at speed_rpm
    lever_mm: Length
    coupler_mm: Length
    rocker_mm: Length
    frame_mm: Length | None = None  # pivot to pivot; by default both arms are square to the coupler mid-swing
    roller_arm_mm: Length
    cam_distance_mm: Length  # the lever's pivot to the cam's axis
    pitch_radius_mm: Length  # the least distance of the roller's centre from the cam's axis
    roller_radius_mm: Length
    rolling_angle_rad: Annotated[float, Field(ge=0, le=0.2)] = 0.0055  # rolling resistance over roller radius
    lever_spring: Loader
    rocker_spring: Loader
    prototype: bool = False  # the same drive with the lever's spring taken off

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.roller_radius_mm >= self.pitch_radius_mm:
            raise ValueError("make `roller_radius_mm` less than `pitch_radius_mm`, or no cam is left")
        nearest = abs(self.cam_distance_mm - self.roller_arm_mm)
        farthest = self.cam_distance_mm + self.roller_arm_mm
        if not nearest < self.pitch_radius_mm < farthest:
            raise ValueError(
                f"the roller stays {nearest:g} to {farthest:g} mm from the cam's axis: put `pitch_radius_mm` "
                "between them, or change `cam_distance_mm` or `roller_arm_mm`"
            )
        return self
