"""Averages a recording's measured shaft torque into one steady turn at the design speed."""

import numpy as np

from crankscope.arrays import Floats
from crankscope.design.turn import ANGLE_RAD
from crankscope.errors import RecordingError
from crankscope.reference.evaluate import evaluate
from crankscope.reference.model import Model

BINS = 360
WIDEST_GAP_DEG = 5
# Far from the design speed, the model's correction would outweigh the measurement.
SPEED_BAND = (0.5, 1.5)
HARMONICS_AVERAGED = 9


class MeasuredTorque:
    """Takes samples in any number of batches. The model only brings each one to the steady design speed."""

    def __init__(self, model: Model, speed_rad_s: float) -> None:
        self._model, self._speed_rad_s = model, speed_rad_s
        self._sums = np.zeros((4, BINS))  # of 1, the angle, the torque and its square

    def add(self, angle_deg: Floats, speed_rad_s: Floats, accel_rad_s2: Floats, torque_nm: Floats) -> None:
        share = speed_rad_s / self._speed_rad_s
        usable = np.isfinite(angle_deg + accel_rad_s2 + torque_nm) & (share > SPEED_BAND[0])
        usable &= share < SPEED_BAND[1]
        if not usable.any():
            return
        angle = np.radians(angle_deg[usable] % 360)
        running = evaluate(self._model, angle, speed_rad_s[usable], accel_rad_s2[usable]).drive_torque_nm
        steady = (
            torque_nm[usable] - running + evaluate(self._model, angle, self._speed_rad_s, 0.0).drive_torque_nm
        )
        bins = (angle * BINS / (2 * np.pi)).astype(int) % BINS
        for total, weights in zip(self._sums, (None, angle, steady, steady**2), strict=True):
            total += np.bincount(bins, weights, BINS)

    def curve_nm(self) -> Floats:
        """The torque at ANGLE_RAD, without the harmonics that are lost in the sensor's noise."""
        filled = np.flatnonzero(self._sums[0])
        if len(filled) == 0 or np.diff(filled, append=filled[0] + BINS).max() > WIDEST_GAP_DEG * BINS / 360:
            raise RecordingError(
                f"the measured torque covers {len(filled) * 360 // BINS}° of the turn at about "
                f"{self._speed_rad_s * 30 / np.pi:g} rpm: record several whole turns running forward at that "
                "speed, with a higher --stream-hz if the machine is fast, or give its speed with --speed-rpm"
            )
        count = self._sums[0, filled]
        angle, torque, square = self._sums[1:, filled] / count
        spectrum = np.fft.rfft(np.interp(ANGLE_RAD, angle, torque, period=2 * np.pi), norm="forward")
        repeats = count > 1
        if repeats.any():
            # The median, since on a steep flank the scatter within a bin is signal and not noise.
            variance = np.median(((square - torque**2) * count)[repeats] / (count[repeats] - 1))
            noise = max(float(variance), 0.0) * np.mean(1 / count) / len(filled)
            window = np.ones(HARMONICS_AVERAGED) / HARMONICS_AVERAGED
            power = np.convolve(np.abs(spectrum) ** 2, window, "same") + 1e-300
            spectrum[1:] *= np.clip(1 - 2 * noise / power[1:], 0, 1)
        return np.fft.irfft(spectrum, len(ANGLE_RAD), norm="forward")
