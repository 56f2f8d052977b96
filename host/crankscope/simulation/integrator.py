"""Integrates the crank's motion with Dormand and Prince's 5(4) pair. The base install has no scipy."""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from operator import mul

from crankscope.errors import RigError
from crankscope.simulation.trajectory import Piece, State, hermite_piece

Acceleration = Callable[[float, float, float], float]  # of time, angle and speed

_NODES = (1 / 5, 3 / 10, 4 / 5, 8 / 9, 1.0, 1.0)
_STAGES = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0.0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
_ERROR = (71 / 57600, 0.0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)

SPEED_TOLERANCE = 2e-9  # per step, as a share of the run's speed
LONGEST_STEP_RAD = math.radians(3)
SHORTEST_STEP_RAD = 1e-8
LEAP_RAD = 1e-7
MOST_STEPS = 400_000


def integrate(
    accel: Acceleration,
    start: State,
    until_s: float,
    speed_scale_rad_s: float,
    stop: Callable[[State], bool],
    jumps_rad: Sequence[float],
) -> tuple[list[Piece], State]:
    """The motion from `start` until `until_s`, or until `stop` first holds, and the state there.

    The acceleration may jump at the sorted angles `jumps_rad`.
    """
    pieces: list[Piece] = []
    state, first_accel = start, accel(*start)
    shortest_s = SHORTEST_STEP_RAD / speed_scale_rad_s
    step_s = LONGEST_STEP_RAD / speed_scale_rad_s / 10
    for _ in range(MOST_STEPS):
        time_s, angle, speed = state
        if until_s - time_s < shortest_s:
            return pieces, state
        step_s = min(step_s, until_s - time_s, LONGEST_STEP_RAD / max(abs(speed), speed_scale_rad_s / 4))
        planned_s, step_s = step_s, min(step_s, _time_to_jump_s(state, first_accel, jumps_rad))
        speeds, accels = [speed], [first_accel]
        for node, weights in zip(_NODES, _STAGES, strict=True):
            advance = step_s * sum(map(mul, weights, speeds))
            speeds.append(speed + step_s * sum(map(mul, weights, accels)))
            accels.append(accel(time_s + node * step_s, angle + advance, speeds[-1]))
        error = abs(step_s * sum(map(mul, _ERROR, accels))) / (SPEED_TOLERANCE * speed_scale_rad_s)
        if error <= 1 or step_s <= shortest_s:
            pieces.append(hermite_piece(state, step_s, advance, speeds[-1], first_accel, accels[-1]))
            state, first_accel = State(time_s + step_s, angle + advance, speeds[-1]), accels[-1]
            if not abs(state.speed_rad_s) < 1e3 * speed_scale_rad_s:
                break
            if stop(state):
                return pieces, _first_stop(pieces[-1], step_s, stop)
            if step_s < planned_s:
                step_s = planned_s
                continue
        step_s = max(shortest_s, step_s * min(4.0, max(0.2, 0.8 * (error + 1e-12) ** -0.2)))
    raise RigError(
        "the simulated machine's motion does not settle: it may self-lock. "
        "Raise `[flywheel] inertia_kgm2`, or lower the friction coefficients"
    )


def _time_to_jump_s(state: State, accel_rad_s2: float, jumps_rad: Sequence[float]) -> float:
    """The error estimate can miss a jump within a step, so steps end just short of one, then leap it."""
    speed, angle = state.speed_rad_s, state.angle_rad % math.tau
    if not jumps_rad or not speed:
        return math.inf
    sign = 1 if speed > 0 else -1
    ahead_rad = (
        sign * (jumps_rad[(bisect_right(jumps_rad, angle) - (sign < 0)) % len(jumps_rad)] - angle) % math.tau
    )
    ahead_rad = 0.999 * ahead_rad if ahead_rad > LEAP_RAD else 2 * LEAP_RAD
    arrival_squared = speed**2 + 2 * sign * accel_rad_s2 * ahead_rad
    return 2 * ahead_rad / (abs(speed) + math.sqrt(arrival_squared)) if arrival_squared > 0 else math.inf


def _first_stop(piece: Piece, step_s: float, stop: Callable[[State], bool]) -> State:
    before_s, after_s = 0.0, step_s
    for _ in range(50):
        middle_s = (before_s + after_s) / 2
        before_s, after_s = (before_s, middle_s) if stop(piece.after(middle_s)) else (middle_s, after_s)
    return piece.after(after_s)
