"""Roller sizes against paper 3's formulas and Hertz's."""

import math

import pytest

from crankscope.design import rollers
from crankscope.rig.balancer import Balancer


def test_a_plain_bearing_is_equally_strong_in_bending_and_in_pressure():
    wishes = Balancer(bearings="plain", bending_stress_mpa=200, bearing_pressure_mpa=10)
    pin, ratio = rollers.least_pin(8000, wishes)
    assert (pin, ratio) == pytest.approx((20, 2))
    roller = rollers.Roller(50, ratio * pin, pin, 8000)
    assert (roller.bending_stress_mpa, roller.bearing_pressure_mpa) == pytest.approx((200, 10))
    assert rollers.flat_track_diameter_mm(8000, 40, 600) == pytest.approx(0.35 * 10 * 206e3 * 20 / 600**2)


def test_contact_stress_is_hertz_line_contact():
    effective_modulus = 206e3 / (2 * (1 - 0.3**2))
    hertz = math.sqrt(9000 / 15 * effective_modulus * (1 / 20 + 1 / 35) / math.pi)
    assert rollers.Roller(40, 15, 15, 9000).contact_stress_mpa(35) == pytest.approx(hertz, rel=1e-3)


@pytest.mark.parametrize("bearings", ["rolling", "plain"])
@pytest.mark.parametrize("force_n", [40, 3000, 150_000])
def test_a_sized_roller_holds_on_the_sharpest_flank_allowed(bearings, force_n):
    wishes = Balancer(bearings=bearings)
    roller = rollers.size_roller(force_n, wishes)
    sharpest = roller.least_pitch_radius_mm(wishes)
    assert roller.load_n == 1.5 * force_n
    assert sharpest >= 1.3 * roller.diameter_mm / 2
    assert roller.contact_stress_mpa(sharpest - roller.diameter_mm / 2) <= 1400.001
    assert roller.bending_stress_mpa <= 200.001
    assert bearings == "rolling" or roller.bearing_pressure_mpa <= 20.001
