"""The crank's motion as polynomials in time, with an optional last turn that repeats for ever."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from crankscope.arrays import Floats


class State(NamedTuple):
    time_s: float
    angle_rad: float
    speed_rad_s: float


class Piece(NamedTuple):
    """The angle from `start_s` on, in rising powers of the time since then. The next piece ends it."""

    start_s: float
    powers: tuple[float, float, float, float, float, float]

    def after(self, elapsed_s: float) -> State:
        angle = speed = 0.0
        for power in reversed(self.powers):
            speed = speed * elapsed_s + angle
            angle = angle * elapsed_s + power
        return State(self.start_s + elapsed_s, angle, speed)


def uniform_piece(start: State, accel_rad_s2: float = 0.0) -> Piece:
    return Piece(start.time_s, (start.angle_rad, start.speed_rad_s, accel_rad_s2 / 2, 0.0, 0.0, 0.0))


def hermite_piece(
    start: State, step_s: float, advance_rad: float, end_speed: float, start_accel: float, end_accel: float
) -> Piece:
    """The quintic that matches angle, speed and acceleration at both ends of a step."""
    speed = start.speed_rad_s
    angle_gap = ((advance_rad / step_s - speed) / step_s) - start_accel / 2
    speed_gap = (end_speed - speed) / step_s - start_accel
    accel_gap = end_accel - start_accel
    cubic = (10 * angle_gap - 4 * speed_gap + accel_gap / 2) / step_s
    quartic = (-15 * angle_gap + 7 * speed_gap - accel_gap) / step_s**2
    quintic = (6 * angle_gap - 3 * speed_gap + accel_gap / 2) / step_s**3
    return Piece(start.time_s, (start.angle_rad, speed, start_accel / 2, cubic, quartic, quintic))


class Trajectory:
    """Pieces from time 0 to `end_s`. After that the turn that began at `repeat_from_s` repeats, or else
    the last piece, a rest, goes on."""

    def __init__(self, pieces: Sequence[Piece], end_s: float, repeat_from_s: float | None = None) -> None:
        self.end_s = end_s
        self._repeat_from_s = repeat_from_s
        self._start_s = np.array([piece.start_s for piece in pieces])
        self._powers = np.array([piece.powers for piece in pieces]).T.copy()
        self._turn_rad = math.copysign(math.tau, pieces[-1].powers[1])

    def angle_rad(self, time_s: Floats) -> Floats:
        return self._derivative(time_s, 0)

    def speed_rad_s(self, time_s: Floats) -> Floats:
        return self._derivative(time_s, 1)

    def accel_rad_s2(self, time_s: Floats) -> Floats:
        return self._derivative(time_s, 2)

    def knots(self) -> Iterator[Floats]:
        """Runs of rising times, without end. The crank does not turn back between neighbours."""
        yield np.append(self._start_s, self.end_s)
        if self._repeat_from_s is None:
            one_period, period_s = np.array([0.0, 1.0]), 1.0
        else:
            period_s = self.end_s - self._repeat_from_s
            one_period = np.linspace(0, period_s, 181)
        periods = math.ceil(min(1 / period_s, 50))
        run = np.append(0, (period_s * np.arange(periods)[:, None] + one_period[1:]).ravel())
        start_s = self.end_s
        while True:
            yield start_s + run
            start_s += run[-1]

    def _derivative(self, time_s: Floats, order: int) -> Floats:
        time_s = np.maximum(time_s, 0.0)
        turns: Floats | float = 0.0
        if self._repeat_from_s is not None:
            period_s = self.end_s - self._repeat_from_s
            turns = np.maximum(np.floor((time_s - self._repeat_from_s) / period_s), 0)
            time_s = time_s - turns * period_s
        piece = np.maximum(np.searchsorted(self._start_s, time_s, side="right") - 1, 0)
        powers = polynomial.polyder(self._powers, order) if order else self._powers
        value = polynomial.polyval(time_s - self._start_s[piece], powers[:, piece], tensor=False)
        return value if order else value + turns * self._turn_rad
