"""The [clutch] table of a rig file: a centrifugal friction clutch with a lever force converter."""

from typing import Annotated

from pydantic import Field

from crankscope.rig.linkage import Amount, Coefficient, Size
from crankscope.rig.section import Section


class Clutch(Section):
    """The comments give the symbols of Ambartsumyants and Deli."""

    weights: Annotated[int, Field(ge=1, le=100)]  # z
    working_torque_nm: Size  # M
    mean_diameter_mm: Size  # d
    disc_weight_n: Amount  # G
    spring_rate_n_mm: Amount  # c
    spring_travel_mm: Amount  # S
    pin_friction: Coefficient  # f0
    face_friction: Annotated[Coefficient, Field(gt=0)]  # fn
    shaft_friction: Coefficient  # f1
    design_angle_deg: Annotated[float, Field(gt=0, le=90)] | None = None  # α: the levers open to 2α
    gear_ratio: Size = 1.0  # turns of the clutch in one turn of the crank
