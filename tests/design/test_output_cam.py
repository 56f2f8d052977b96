"""Paper 3's findings on a balancer's cam that turns with an incomplete gear's wheel."""

import numpy as np
import pytest

from crankscope.design.output_cam import OutputCam
from crankscope.reference.build import build_model
from tests.design.designs import example_with


def run_up(
    shares, law="cycloidal", ratio=1, pitch_radius_m=0.1, preload_ratio=1.0, stroke_m=0.02, on_crank=False
):
    """Radius and pressure angle at these shares of a 45° run-up."""
    gear = build_model(example_with("incomplete-gear", law=f'"{law}"', ratio=ratio, ramp_deg=45, stops=2))
    angle = np.pi - gear.half_window_rad + np.radians(45) * np.asarray(shares)
    return OutputCam(gear, pitch_radius_m, stroke_m, preload_ratio).shape(angle, on_crank)


def test_a_cycloidal_start_makes_the_radius_vanish():
    radius, pressure = run_up([1e-2, 1e-3])
    # The lift goes as t⁴ and the wheel as t³, so ρ goes as t².
    assert radius[1] == pytest.approx(radius[0] / 100, rel=0.02)
    assert 0 < radius[1] < 1e-6
    assert abs(pressure[1]) < 0.2


def test_a_harmonic_start_makes_a_corner():
    _, pressure = run_up([1e-2, 1e-3], law="harmonic")
    assert pressure == pytest.approx(np.degrees(-np.arctan(0.03 / 0.5 / 0.12)), rel=1e-3)


@pytest.mark.parametrize("law", ["cycloidal", "harmonic"])
def test_on_the_crank_the_same_programme_has_neither(law):
    radius, pressure = run_up([1e-3], law=law, on_crank=True)
    assert radius[0] > 0.05
    assert abs(pressure[0]) < 0.1


def test_the_radius_changes_sign_along_the_lobe():
    radius, _ = run_up(np.linspace(0.05, 0.95, 19))
    assert radius[0] > 0 > radius[-1]


def test_a_larger_cam_and_ratio_2_raise_the_early_radius():
    usual = run_up([0.1])[0]
    assert run_up([0.1], pitch_radius_m=0.15)[0] > 1.5 * usual
    assert run_up([0.1], ratio=2)[0] > 3 * usual


def test_more_preload_raises_the_early_radius_only_through_the_shorter_stroke():
    usual = run_up([0.1])[0]
    assert run_up([0.1], preload_ratio=4)[0] < usual
    assert run_up([0.1], preload_ratio=4, stroke_m=0.02 * np.sqrt(1.5 / 4.5))[0] > usual
