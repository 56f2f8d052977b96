"""Designs the spring, roller and cam that flatten a torque curve (papers 2 and 3)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from crankscope.arrays import Floats
from crankscope.design.cam_shape import cam_on, least_pitch_radius_m, round_tips
from crankscope.design.rollers import shaft_diameter_mm, size_roller
from crankscope.design.spring_choice import DEFAULT_PRELOAD_RATIO, choose_spring, preload_m, spring_stroke_m
from crankscope.design.turn import ANGLE_RAD, WHOLE_DEGREES, balancing_ratio, excess_work_j, steady_torque
from crankscope.errors import RigError
from crankscope.reference.balancer import balancer_model
from crankscope.reference.balancer_cam import BalancerCam, spring_travel_m
from crankscope.reference.cam_spline import LiftSpline
from crankscope.reference.springs import spring_of
from crankscope.rig.balancer import Balancer

# Each pass folds the last cam's own friction and inertia into the torque to be balanced.
PASSES = 3
# Cams to try, as multiples of the smallest that fits; and what a smaller cam may cost in ratio.
SIZES = (1.0, 1.25, 1.6, 2.0, 2.5, 3.2)
GOOD_ENOUGH = 0.97
HUB_OVER_SHAFT = 1.5
PRESSURE_ANGLE_MARGIN = 0.97
LEAST_WORK_J = 1e-6
# The lift table's curvature is its second difference over (1°)², so it needs many more digits than a mill.
LIFT_DIGITS = 8


@dataclass(frozen=True)
class Design:
    parts: Balancer  # finished: every size is stated
    unrounded: Balancer  # the same with its tips left sharp
    ratio: float  # with no stops


def _finished(sized: Balancer, cam: BalancerCam, preload: float, diameter_mm: float) -> Balancer:
    lift_mm = 1000 * cam.lift.values
    lift_mm -= lift_mm.min()
    decimals = LIFT_DIGITS - max(1, math.ceil(math.log10(1000 * cam.pitch_radius_m)))
    update: dict[str, Any] = {
        "lift_mm": tuple(np.round(lift_mm, decimals + 1).tolist()),
        "base_radius_mm": round(1000 * cam.pitch_radius_m - diameter_mm / 2, 3),
        "preload_mm": float(f"{1000 * preload:.5g}"),
        "preload_ratio": None,
    }
    if cam.follower.arm is not None:
        update["arm_mm"] = round(1000 * cam.follower.arm, 6)
        update["pivot_distance_mm"] = round(1000 * cam.follower.pivot_distance, 6)
    return sized.model_copy(update=update)


def _draft(torque_nm: Floats, wishes: Balancer, size: float, kept_stroke: float) -> tuple[Balancer, Balancer]:
    """The rounded and the sharp balancer for this torque, if rounding keeps that share of the stroke."""
    work = excess_work_j(torque_nm)
    swing = float(np.ptp(work))
    ratio = (wishes.preload_ratio or DEFAULT_PRELOAD_RATIO) * kept_stroke
    aimed = wishes.model_copy(update={"preload_ratio": ratio})
    sized = wishes.model_copy(update=choose_spring(swing, aimed))
    spring = spring_of(sized)
    preload = preload_m(swing, spring, aimed)
    stroke = spring_stroke_m(work[WHOLE_DEGREES], spring, preload)
    lift = LiftSpline.through(stroke / wishes.cams)

    roller = size_roller(float(spring.force_n(preload + stroke).max()), wishes)
    shaft_mm = wishes.shaft_diameter_mm or shaft_diameter_mm(roller, float(np.abs(torque_nm).max()))
    sharpest_m = roller.least_pitch_radius_mm(wishes) / 1000
    base_mm = wishes.base_radius_mm
    if base_mm is None:
        smallest_m = max(1.1 * sharpest_m, (HUB_OVER_SHAFT * shaft_mm + roller.diameter_mm) / 2000)
        steepest_deg = PRESSURE_ANGLE_MARGIN * wishes.max_pressure_angle_deg
        bluntest_m = 0.0 if wishes.round_tips else 1.005 * sharpest_m
        radius_m = least_pitch_radius_m(
            lift,
            wishes,
            smallest_m,
            lambda cam: cam.steepest_deg <= steepest_deg and cam.least_convex_radius_m >= bluntest_m,
        )
        base_mm = math.ceil(1000 * size * (radius_m or smallest_m) - roller.diameter_mm / 2)
    sharp = cam_on((base_mm + roller.diameter_mm / 2) / 1000, lift, wishes)
    sharp.check_reach()
    sized = sized.model_copy(
        update={
            "roller_diameter_mm": roller.diameter_mm,
            "roller_width_mm": roller.width_mm,
            "pin_diameter_mm": roller.pin_diameter_mm,
            "shaft_diameter_mm": shaft_mm,
            "friction_coefficient": wishes.bearing_friction,
        }
    )
    rounded = round_tips(sharp, sharpest_m) if wishes.round_tips else sharp
    return (
        _finished(sized, rounded, preload, roller.diameter_mm),
        _finished(sized, sharp, preload, roller.diameter_mm),
    )


def _springs_torque_nm(parts: Balancer) -> Floats:
    lift = BalancerCam.of(parts).lift(ANGLE_RAD)
    return spring_of(parts).force_n(spring_travel_m(parts, lift.value)) * parts.cams * lift.velocity


def _design_at_size(torque_nm: Floats, speed_rad_s: float, wishes: Balancer, size: float) -> Design:
    own_torque_nm: Floats = np.zeros_like(torque_nm)
    kept_stroke = 1.0
    designs = []
    for _ in range(PASSES):
        parts, unrounded = _draft(torque_nm + own_torque_nm, wishes, size, kept_stroke)
        cam_torque_nm = steady_torque(balancer_model(parts), speed_rad_s)
        designs.append(Design(parts, unrounded, balancing_ratio(torque_nm, cam_torque_nm)))
        own_torque_nm = cam_torque_nm - _springs_torque_nm(parts)
        kept_stroke = max(0.5, np.ptp(parts.lift_mm or ()) / np.ptp(unrounded.lift_mm or ()))
    # The passes settle, unless the follower is so heavy that its inertia outweighs the spring.
    best = max(designs, key=lambda design: design.ratio)
    return designs[-1] if designs[-1].ratio >= GOOD_ENOUGH * best.ratio else best


def design_balancer(torque_nm: Floats, speed_rad_s: float, wishes: Balancer) -> Design:
    """The smallest cam that balances nearly as well as any. `torque_nm` is at ANGLE_RAD."""
    if np.ptp(excess_work_j(torque_nm)) < max(LEAST_WORK_J, 1e-6 * np.abs(torque_nm).max()):
        raise RigError(
            "the drive torque is already even at this speed, so there is nothing to balance: "
            "check the rig's masses and loads, or choose another speed with --speed-rpm"
        )
    # Stops are set on a finished cam, and do not change its shape.
    free = wishes.model_copy(update={"lift_mm": None, "stop_share": 0.0})
    sizes = SIZES if wishes.base_radius_mm is None and wishes.round_tips else SIZES[:1]
    designs = [_design_at_size(torque_nm, speed_rad_s, free, sizes[0])]
    for size in sizes[1:]:
        try:
            designs.append(_design_at_size(torque_nm, speed_rad_s, free, size))
        except RigError:  # the follower that the rig names cannot reach a larger cam
            break
        if designs[-1].ratio < 1.005 * designs[-2].ratio:
            break
    good = GOOD_ENOUGH * max(design.ratio for design in designs)
    chosen = next((design for design in designs if design.ratio >= good), designs[0])
    stops = {"stop_share": wishes.stop_share}
    return Design(
        chosen.parts.model_copy(update=stops), chosen.unrounded.model_copy(update=stops), chosen.ratio
    )
