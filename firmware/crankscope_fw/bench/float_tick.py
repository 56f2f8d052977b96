"""A whole tick in plain float MicroPython, as the baseline for the real one.

It does the same work from the same tables, and is written to be quick: locals, tuples of ready-made floats,
no calls in the inner loops. It leaves out the handling of faults, which makes it quicker still.
"""

import math
import struct
from array import array

from crankscope_fw import slot, table

TURN = 1 << 24
RAD_PER_UNIT = 2 * math.pi / TURN
HISTORY_MASK = slot.HISTORY_SIZE - 1
FOLLOWING_LEVELS = (1, 3, 0, 2)


def scales_of(rig: "array[int]") -> "tuple[float, ...]":
    return struct.unpack("<3d", rig[table.SCALES : table.SCALES + 6])


class FloatTick:
    def __init__(self, rig: "array[int]", angle: float) -> None:
        self._rig = rig
        speed_unit, accel_unit, self._torque_unit = scales_of(rig)
        per_si_unit = (
            table.FACTOR_ONE,
            table.FACTOR_ONE,
            2.0 ** (2 * table.SPEED_SQUARED_SHIFT - 30) / speed_unit / speed_unit,
            2.0 ** rig[table.ACCEL_SHIFT] / accel_unit,
            1.0,
        )
        self._kinds = [rig[table.TERM_KINDS + term] for term in range(rig[table.TERM_COUNT])]
        self._per_si_unit = [per_si_unit[kind] for kind in self._kinds]
        first = rig[table.SEGMENT_STARTS]
        self._starts = [rig[first + n] * RAD_PER_UNIT for n in range(rig[table.SEGMENT_COUNT] + 1)]
        self._segments: dict[int, tuple] = {}
        self._count_rad = 2 * math.pi * rig[table.POSITION_PER_COUNT] / rig[table.POSITION_PER_TURN]
        self._sign, self._window_us = rig[table.COUNT_SIGN], rig[table.WINDOW_US]
        self._top_speed = rig[table.OVERSPEED] * speed_unit
        self._pwm_gain = 0.45 / (rig[table.PWM_FULL_SCALE] * self._torque_unit)
        self._history = [0] * slot.HISTORY_SIZE
        self._sums = [0.0] * (2 + rig[table.PAIR_COUNT])
        self._last = list(self._sums)
        self._origin = self._angle = angle
        self._count = self._run = self._levels = self._tail = self._index = self._fit_us = 0
        self._fit_speed = self._accel = self.duty = self.load_factor = 0.0
        self._mean = self._peak = self._greatest = self._least = 0.0
        self.sample = array("f", range(12))

    def _convert_segment(self, index: int) -> tuple:
        """Done once for each segment, before the clock starts."""
        rig, terms = self._rig, len(self._kinds)
        at = rig[table.SEGMENTS] + index * rig[table.SEGMENT_WORDS]
        per_rad = rig[at] / 2.0**30 / RAD_PER_UNIT
        at += 1
        torques, pairs = [], []
        for _ in range(1 + rig[table.HAS_BALANCER]):
            scales = [self._torque_unit * unit / 2.0**30 for unit in self._per_si_unit]
            torques.append([tuple(rig[at + 3 * k + n] * scales[k] for n in range(3)) for k in range(terms)])
            at += 3 * terms
        for pair in range(rig[table.PAIR_COUNT]):
            components, gain, shift = (rig[rig[table.PAIRS] + 3 * pair + n] for n in range(3))
            rows = []
            for _ in range(components):
                row = []
                for k in range(terms):
                    scale = rig[table.TERM_GAINS + k] / 2.0**45 * self._per_si_unit[k] / 2.0**shift
                    scale *= gain * self._torque_unit
                    bend = ((rig[at + 1] & 0xFFFF) ^ 0x8000) - 0x8000
                    row.append(
                        ((rig[at] / 65536 - 0.5) * scale, (rig[at + 1] - bend) / 65536 * scale, bend * scale)
                    )
                    at += 2
                rows.append(row)
            pairs.append(rows)
        self._segments[index] = (per_rad, torques, pairs)
        return self._segments[index]

    def prepare(self, last_index: int) -> None:
        while last_index not in self._segments:
            self._convert_segment(last_index)
            last_index = (last_index - 1) % (len(self._starts) - 1)

    def _estimate(self, state: memoryview, now_us: int, head: int) -> "tuple[float, float]":
        history, moved = self._history, self._tail != head
        while self._tail != head:
            levels = state[slot.EDGE_LEVELS + self._tail] & 3
            if levels != self._levels:
                self._count += self._sign if levels == FOLLOWING_LEVELS[self._levels] else -self._sign
                history[self._run & HISTORY_MASK] = state[slot.EDGE_STAMPS + self._tail]
                self._run += 1
                self._levels = levels
            self._tail = (self._tail + 1) % slot.EDGE_RING
        if moved and self._run > 8:
            newest, span = self._run - 1, 4
            newest_us = history[newest & HISTORY_MASK]
            while (
                span * 4 < self._run and newest_us - history[(newest - span) & HISTORY_MASK] < self._window_us
            ):
                span *= 2
            middle_us = history[(newest - span) & HISTORY_MASK]
            later, earlier = (
                (newest_us - middle_us) * 1e-6,
                (middle_us - history[(newest - 2 * span) & HISTORY_MASK]) * 1e-6,
            )
            distance = span * self._count_rad
            self._accel = 2 * (distance / later - distance / earlier) / (later + earlier)
            self._fit_speed, self._fit_us = distance / later + self._accel * later / 2, newest_us
        age = (now_us - self._fit_us) * 1e-6
        speed = self._fit_speed + self._accel * age
        within = min((speed + self._fit_speed) / 2 * age, self._count_rad)
        return (self._origin + self._count * self._count_rad + within) % (2 * math.pi), speed

    def tick(self, state: memoryview, now_us: int, head: int) -> float:
        angle, speed = self._estimate(state, now_us, head)
        starts, index = self._starts, self._index
        while not starts[index] <= angle < starts[index + 1]:
            index = (index + 1) % (len(starts) - 1)
        self._index = index
        per_rad, torques, pairs = self._segments.get(index) or self._convert_segment(index)
        place = (angle - starts[index]) * per_rad - 0.5
        sign = 1.0 if speed > 0 else -1.0 if speed < 0 else 0.0
        by_kind = (1.0, sign, speed * speed, self._accel, self.load_factor)
        factors = [by_kind[kind] for kind in self._kinds]

        ideal = [0.0, 0.0]
        for group, row in enumerate(torques):
            for (value, slope, bend), factor in zip(row, factors):
                ideal[group] += (value + (slope + bend * place) * place) * factor
        losses = []
        for rows in pairs:
            square = 0.0
            for row in rows:
                total, term = 0.0, 0
                for value, slope, bend in row:
                    total += (value + (slope + bend * place) * place) * factors[term]
                    term += 1  # noqa: SIM113  (enumerate would allocate a tuple for each term)
                square += total * total
            losses.append(math.sqrt(square))
        machine_pairs = self._rig[table.MACHINE_PAIR_COUNT]
        friction = sum(losses[:machine_pairs])
        drive, cam = ideal[0] + sign * friction, ideal[1] + sign * sum(losses[machine_pairs:])
        power = ideal[0] * sign
        efficiency = (
            power / (power + friction) if power > 0 else max(0.0, 1 + friction / power) if power else 0.0
        )

        step = angle - self._angle
        if step > 2 * math.pi / 4096:
            self._angle, sums, last, values = angle, self._sums, self._last, [drive, ideal[0]] + losses
            for n in range(len(values)):
                sums[n] += (values[n] + last[n]) * step
            self._last = values
        self._peak = max(self._peak, abs(drive))
        self._greatest, self._least = max(self._greatest, speed), min(self._least, speed)
        balancing = self._mean - drive
        self.duty = (
            0.0 if speed > self._top_speed else 0.5 + max(-0.45, min(0.45, balancing * self._pwm_gain))
        )
        sample = self.sample
        sample[0], sample[1], sample[2], sample[3] = angle, speed, drive, efficiency
        sample[4], sample[5], sample[6] = friction, balancing, cam
        return drive
