"""A measured load, as spreadsheets and loggers save it."""

import shutil
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from crankscope.errors import CrankscopeError, RigError
from crankscope.rig.linkage import MAX_LOAD_ROWS
from crankscope.rig.load import load_rig
from crankscope.rig.load_csv import load_rows

SAMPLES = Path(__file__).parent.parent / "samples"
ROWS = [[0, 0], [22.5, -1400.5], [90, 22000]]


@pytest.mark.parametrize(
    "text",
    [
        "0,0\n22.5,-1400.5\n90,22000",
        "angle_deg, force_n,\n0, 0,\n22.5, -1400.5,\n90, 2.2E+04,\n,,\n",
        "Test 7, 2024\n\nКут;Сила, Н\n0;0\n\n22,5;−1 400,5\n90;22 000\n",
        "sep=;\nWinkel;Kraft\n0;0\n22,5;-1.400,5\n90;22.000\n",
        '"Angle","Force"\n"0","0"\n"22.5","-1,400.5"\n"90","22,000"\n',
        '"0","0"\n"22,5","-1400,5"\n"90","22000"\n',
        "# logger 2\nangle\tforce\n0\t0\n22,5\t-1400,5\n90\t22000\n",
        "  0   0\n 22.5  -1400.5\n 90  22000\n",
        "Time (s),FORCE (kN),Angle (deg),Note\n0,0,0,start\n1,-1.4005,22.5,\n2,22,90,end\n",
        "angle,force\ndeg,kN\n0,0\n22.5,-1.4005\n90,22\n",
        "angle,force\n90,22000\n22.5,-1400.5\n0,0\n",
    ],
)
def test_each_form_gives_the_same_rows(text):
    assert_allclose(load_rows(text, "f.csv", "force_n", None), ROWS)


def test_columns_can_be_named_and_a_log_may_wrap():
    text = "pos,left,right\n350,1,2\n10,3,4\n"
    assert load_rows(text, "f.csv", "force_n", ["POS", "right"]) == [[350, 2], [370, 4]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0;0\n90;22.000\n", "line 2: 22.000 could be 22000 or a fraction"),
        ("0\t0\n90\t1,500\n", "line 2: 1,500 could be 1500 or a fraction"),
        ("angle,force\n0,0\n22,5,1400,5\n", "line 3: more cells than the header"),
        ("angle,force\n0,0\n10,n/a\n20,5\n", "line 3: '10,n/a' does not hold"),
        ("angle,force\n0,n/a\n10,1\n20,5\n", "line 2: '0,n/a' does not hold"),
        ("angle,force\n#N/A,0\n10,1\n20,5\n", "line 2: '#N/A,0' does not hold"),
        ("angle,force\n0,0\n30,1\n20,5\n", "line 4: the angle goes back"),
        ("0,1,2\n1,2,3\n", "3 columns of numbers"),
        ("time_s,force_n\n0,1\n1,2\n", "`time_s` is not a crank angle"),
        ("angle,force\n", "no row of numbers"),
        ("0,1\n" * (MAX_LOAD_ROWS + 1), "limit of 100000 rows"),
    ],
    ids=lambda value: value[:24],
)
def test_a_doubtful_file_is_refused_with_the_cause(text, message):
    with pytest.raises(CrankscopeError, match=message):
        load_rows(text, "f.csv", "force_n", None)


def test_the_file_is_found_beside_the_rig_as_windows_would(tmp_path):
    rig = tmp_path / "shaper.toml"
    text = (SAMPLES / "rig-format-1.toml").read_text(encoding="utf-8")
    rig.write_text(text.replace('"rig-format-1-force.csv"', r"'data\force.csv'"), encoding="utf-8")
    with pytest.raises(RigError, match=r"shaper\.toml: loads\.cut\.force_n: cannot read"):
        load_rig(rig)
    (tmp_path / "data").mkdir()
    shutil.copy(SAMPLES / "rig-format-1-force.csv", tmp_path / "data" / "Force.CSV")
    assert load_rig(rig).loads == load_rig(SAMPLES / "rig-format-1.toml").loads
