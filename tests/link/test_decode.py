"""The decoder: units, voided values, wraps, resets, and the count of lost samples."""

import math
from dataclasses import fields

import numpy as np
import pytest

from crankscope.link.decode import Decoder, join_samples
from crankscope.link.frames import Frame
from crankscope.link.samples import Gap, Samples
from crankscope_fw import protocol
from tests.link.streams import Stream, edited_rig, gap_frame, info_for, pack, sample_frame, status_frame

SENSOR = '\n[sensor]\nmeasures = "torque"\ngain_per_v = 100\noffset_v = 1.0\n'


@pytest.fixture
def decoder():
    return Decoder(edited_rig("press", extra=SENSOR), info_for(["O", "A"]))


def on_time(numbers, **columns):
    numbers = np.array(numbers)
    return sample_frame(number=numbers, time_us=(numbers + 1) * 1000, **columns)


def test_words_become_si_units(decoder):
    words = {"angle": 1 << 22 | 2 << 24 | 1 << 26, "efficiency": 12288 | 2048 << 16, "edge_age_us": 250}
    frame = on_time([0], count=-7, speed=-3 << 20, accel=1 << 15, drive_torque=-5 << 12, **words)
    got = decoder.feed([frame]).samples
    assert (got.time_s, got.count, got.angle_deg, got.speed_rad_s, got.accel_rad_s2) == (
        0.001,
        -7,
        90,
        -3,
        0.5,
    )
    assert (got.drive_torque_nm, got.efficiency, got.sensor) == (-5, 0.75, pytest.approx(65))
    assert (got.edge_time_s, got.edge_levels, got.edge_step) == (0.00075, 2, -1)
    assert np.isnan(got.cam_torque_nm)


@pytest.mark.parametrize(
    ("flag", "voided"),
    [
        (protocol.REST, ""),
        (protocol.NO_INDEX, "angle_deg drive_torque_nm efficiency balancing_torque_nm"),
        (protocol.SETTLING, "speed_rad_s drive_torque_nm efficiency balancing_torque_nm"),
        (protocol.SATURATED, "drive_torque_nm efficiency balancing_torque_nm"),
        (protocol.NO_POWER, "efficiency"),
        (protocol.NO_MEAN, "balancing_torque_nm"),
        (protocol.SENSOR_CLIPPED, "sensor"),
    ],
)
def test_flags_void_values(decoder, flag, voided):
    got = decoder.feed([on_time([0], flags=flag)]).samples
    names = ["angle_deg", "speed_rad_s", "drive_torque_nm", "efficiency", "balancing_torque_nm", "sensor"]
    assert [name for name in names if np.isnan(getattr(got, name))] == voided.split()


def test_number_time_and_count_unwrap_across_gaps_of_weeks(decoder):
    numbers = np.array([0, 1, 5_000_000, 2_000_000_000, 4_000_000_000, 2**32 - 1, 2**32, 2**32 + 1])
    counts = np.arange(8) * -1_500_000_000
    time_us = (numbers + 1) * 1000 + np.array([0, 3, -40, 900, 5, 0, 7, 2])
    got = decoder.feed([sample_frame(number=numbers, time_us=time_us, count=counts)]).samples
    assert got.number.tolist() == numbers.tolist()
    assert got.count.tolist() == counts.tolist()
    assert got.time_s.tolist() == (time_us / 1e6).tolist()
    assert decoder.lost_samples == 2**32 + 2 - 8


def test_a_turn_after_a_long_gap_gets_the_right_time(decoder):
    end_us = 10_000_000 * 1000 + 500
    turn = Frame(
        protocol.TURN, 0, pack([end_us, 500_000, -1, 4096, 0, 0, 0, 0, 0, 98304, -1, 0, 1, 4096, 8192])
    )
    (got,) = decoder.feed([on_time([0]), gap_frame(10_000_000, False), turn]).turns
    assert (got.end_time_s, got.duration_s, got.direction, got.balancing_ratio) == (10_000.0005, 0.5, -1, 1.5)
    assert got.friction_work_j == {"O": math.tau, "A": 2 * math.tau}
    assert math.isnan(got.cycle_efficiency)


def test_samples_lost_at_the_start_middle_and_end_are_counted(decoder):
    decoder.feed([on_time([3, 4, 9]), status_frame(streaming=1, next_number=10)])
    assert (decoder.lost_samples, decoder.complete) == (7, False)
    decoder.feed([status_frame(next_number=15)])
    assert (decoder.samples, decoder.lost_samples, decoder.complete) == (3, 12, True)


@pytest.mark.parametrize("split", range(6))
def test_a_reset_restarts_the_count_and_counters_add_up(decoder, split):
    frames = [
        on_time([0, 1, 2], count=[0, 2_000_000_000, 4_000_000_000]),
        status_frame(streaming=1, next_number=3, missed_deadlines=2),
        gap_frame(100, True),
        on_time([100, 101], count=[-5, -6]),
        status_frame(next_number=102, missed_deadlines=3),
    ]
    batches = [decoder.feed(frames[:split]), decoder.feed(frames[split:])]
    assert join_samples([batch.samples for batch in batches]).count.tolist()[2:] == [4_000_000_000, -5, -6]
    assert batches[0].gaps + batches[1].gaps == [Gap(0.003, True)]
    assert (decoder.missed_deadlines, decoder.lost_samples) == (5, 97)


def test_a_stream_may_start_just_before_the_wraps():
    decoder = Decoder(edited_rig("press"), info_for(), first_number=2**32 - 2, first_time_us=2**32 - 1500)
    got = decoder.feed([sample_frame(number=[-2, 0], time_us=[-500, 1500])]).samples
    assert (got.number[1], got.time_s[1], decoder.lost_samples) == (2**32, (2**32 + 1500) / 1e6, 1)


def test_a_balancers_pair_never_hides_the_machines_of_the_same_name():
    decoder = Decoder(edited_rig("press"), info_for(["roller", "roller"]))
    turn = Frame(protocol.TURN, 0, pack([0] * len(protocol.TURN_FIELDS) + [4096, 0]))
    assert decoder.feed([turn]).turns[0].friction_work_j == {"roller": math.tau, "balancer roller": 0}


def test_counters_wrap(decoder):
    decoder.feed([status_frame(edges=2**32 - 10), status_frame(edges=5)])
    assert decoder.totals["edges"] == 15


def test_repeated_samples_and_misshapen_frames_are_left_out(decoder):
    odd = [Frame(protocol.SAMPLES, 0, b"abc"), Frame(protocol.TURN, 0, b""), on_time([7])._replace(version=2)]
    got = decoder.feed([on_time([0, 1, 2]), on_time([1, 2]), *odd, on_time([3])]).samples
    assert got.time_s.tolist() == [0.001, 0.002, 0.003, 0.004]
    assert (decoder.repeated_samples, decoder.rejected_frames, decoder.lost_samples) == (2, 3, 0)


def test_the_size_of_the_pieces_makes_no_difference():
    stream = Stream(edited_rig("press"), seconds=1.2)
    frames = [
        frame for index, frame in enumerate(stream.frames()) if index % 17 or frame.kind == protocol.TURN
    ]
    whole = Decoder(stream.rig, stream.info).feed(frames)
    decoder = Decoder(stream.rig, stream.info)
    pieces = [decoder.feed([frame]) for frame in frames]
    joined = join_samples([piece.samples for piece in pieces])
    for field in fields(Samples):
        np.testing.assert_array_equal(getattr(joined, field.name), getattr(whole.samples, field.name))
    assert [turn for piece in pieces for turn in piece.turns] == whole.turns != []
