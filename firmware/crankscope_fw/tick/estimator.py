"""Estimates angle, speed and acceleration from the times of the edges."""

import micropython

from crankscope_fw import protocol, slot, table
from crankscope_fw.tick.fixed import QUOTIENT_LIMIT, clamp, magnitude, product, quotient
from crankscope_fw.tick.index import lose_position, move_position, watch_for_missing_index
from crankscope_fw.tick.intrinsics import at, ptr32

HISTORY_MASK = slot.HISTORY_SIZE - 1
COUNTS_PER_LINE = 4
GREATEST_ESTIMATE = QUOTIENT_LIMIT >> 1
# At a high edge rate, the stamps' rounding and the glitch filter alone make an edge look overdue.
OVERDUE_GRACE_US = 50


@micropython.viper
def fit_parabola(state: ptr32, rig: ptr32) -> None:
    """Pass a parabola through three edges that are whole lines apart, so that unequal steps cancel."""
    run = state[slot.RUN]
    state[slot.FITTED] = 0
    if run <= 2 * COUNTS_PER_LINE:
        return
    history = at(state, slot.HISTORY)
    newest = state[slot.HISTORY_END] - 1
    newest_us = history[newest & HISTORY_MASK]
    window_start_us = newest_us - rig[table.WINDOW_US]
    span = COUNTS_PER_LINE
    while span << 2 < run and history[(newest - span) & HISTORY_MASK] - window_start_us > 0:
        span <<= 1
    middle_us = history[(newest - span) & HISTORY_MASK]
    later_us = newest_us - middle_us
    earlier_us = middle_us - history[(newest - span - span) & HISTORY_MASK]
    if newest - state[slot.NOISE_HISTORY_END] > span + span:
        state[slot.FLAGS] &= ~protocol.NOISY

    distance = span * rig[table.SPEED_GAIN]
    later_speed = clamp(quotient(state, distance, later_us, rig[table.SPEED_SHIFT]), GREATEST_ESTIMATE)
    gain = later_speed - clamp(
        quotient(state, distance, earlier_us, rig[table.SPEED_SHIFT]), GREATEST_ESTIMATE
    )
    accel = clamp(
        quotient(state, magnitude(gain), later_us + earlier_us, table.ACCEL_TIME_BITS + 1), GREATEST_ESTIMATE
    )
    if gain < 0:
        accel = -accel
    state[slot.FIT_US] = newest_us
    state[slot.FIT_SPEED] = later_speed + product(accel, later_us, table.ACCEL_TIME_BITS + 1)
    state[slot.FIT_ACCEL] = accel
    state[slot.FITTED] = 1


@micropython.viper
def extrapolate(state: ptr32, rig: ptr32) -> None:
    """Carry the fit on to now, or drop it if the crank has not done as it foretold."""
    age_us = state[slot.NOW_US] - state[slot.FIT_US]
    speed = state[slot.FIT_SPEED] + product(state[slot.FIT_ACCEL], age_us, table.ACCEL_TIME_BITS)
    if speed <= 0:
        state[slot.FITTED] = 0
        return
    travel = product(speed + state[slot.FIT_SPEED], age_us, table.TRAVEL_BITS + 1)
    if travel > rig[table.OVERDUE_TRAVEL]:
        travel = rig[table.OVERDUE_TRAVEL]
        if age_us > OVERDUE_GRACE_US:
            if state[slot.FIT_SPEED] > rig[table.ABRUPT_SPEED]:
                lose_position(state, protocol.POSITION_LOST)
            state[slot.RUN] = 0
            state[slot.FITTED] = 0
            return
    state[slot.TRAVELLED] = product(travel, rig[table.ANGLE_PER_TRAVEL], 20)
    state[slot.SPEED] = state[slot.DIRECTION] * speed
    state[slot.ACCEL] = state[slot.DIRECTION] * state[slot.FIT_ACCEL]


@micropython.viper
def crank_angle(state: ptr32, rig: ptr32) -> int:
    """The angle never leaves the count that the encoder shows."""
    of_count = at(rig, state[slot.LEVELS] & 3)
    width = of_count[table.COUNT_WIDTHS]
    within = state[slot.TRAVELLED]
    if within > width:
        within = width
    if state[slot.DIRECTION] < 0:
        within = width - within
    angle = product(state[slot.POSITION], rig[table.ANGLE_PER_POSITION], 30) + rig[table.INDEX_ANGLE]
    angle = (angle + of_count[table.COUNT_OFFSETS] + within) & ((1 << protocol.ANGLE_BITS) - 1)
    if angle:
        # Odd, so that it never lies exactly on a jump at, say, 135°, where rounding would pick the side.
        angle |= 1
    return angle


@micropython.viper
def estimate_motion(state: ptr32, rig: ptr32) -> None:
    now_us = state[slot.NOW_US]
    if state[slot.MOVED]:
        state[slot.MOVED] = 0
        move_position(state, rig, state[slot.COUNT])
        if rig[table.HAS_INDEX]:
            watch_for_missing_index(state, rig)
        fit_parabola(state, rig)
    if state[slot.FITTED]:
        extrapolate(state, rig)

    flags = state[slot.FLAGS] & ~protocol.SETTLING
    if flags & protocol.REST or now_us - state[slot.PROGRESS_US] > rig[table.REST_US]:
        flags = flags & ~protocol.OVERRUN | protocol.REST
        state[slot.RUN] = 0
        state[slot.FITTED] = 0
        state[slot.SPEED] = 0
        state[slot.ACCEL] = 0
        if now_us - state[slot.NOISE_US] > rig[table.REST_US]:
            flags &= ~protocol.NOISY
        if now_us - state[slot.EDGE_US] > protocol.EDGE_AGE_LIMIT_US:
            state[slot.EDGE_US] = now_us - protocol.EDGE_AGE_LIMIT_US
    elif not state[slot.FITTED]:
        flags |= protocol.SETTLING
        # The least speed that still gives friction its sign.
        state[slot.SPEED] = state[slot.DIRECTION]
        state[slot.ACCEL] = 0
    state[slot.FLAGS] = flags
    state[slot.ANGLE] = crank_angle(state, rig)
