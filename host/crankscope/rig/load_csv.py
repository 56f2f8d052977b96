"""Reads the rows of a load from a CSV file of measurements."""

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

from crankscope.errors import CrankscopeError
from crankscope.rig.linkage import MAX_LOAD_ROWS
from crankscope.rig.spelling import suggest
from crankscope.text import Table, parse_table

_ANGLE_WORDS = re.compile(r"angle|deg|°|phi|φ|winkel|кут|угол|град")
_VALUE_WORDS = {
    "force_n": re.compile(r"force|load|kraft|сил|усил"),
    "torque_nm": re.compile(r"torque|load|moment|момент"),
}
_ANGLE_UNITS = {"rad": 180 / math.pi, "radians": 180 / math.pi, "рад": 180 / math.pi}
_VALUE_UNITS = {
    "force_n": {"kn": 1e3, "кн": 1e3, "dan": 10.0, "kgf": 9.80665, "кгс": 9.80665, "lbf": 4.4482216152605},
    "torque_nm": {"knm": 1e3, "кнм": 1e3, "nmm": 1e-3, "lbfft": 1.3558179483314, "lbfin": 0.1129848290276},
}
_NOT_AN_ANGLE = re.compile(r"\b(time|zeit|час|время|s|ms|mm)\b")


def _words(heading: str) -> str:
    return re.sub(r"[\W_]+", " ", re.sub(r"[·*⋅.-]", "", heading.casefold())).strip()


def _factor(heading: str, units: Mapping[str, float]) -> float:
    """What turns the unit that ends a heading, as in "Force (kN)", into the rig file's."""
    words = _words(heading).split()
    return units.get("".join(words[-2:]), units.get(words[-1], 1.0)) if words else 1.0


def _choose_columns(table: Table, name: str, key: str, wanted: Sequence[str] | None) -> list[int]:
    headings = [heading.casefold() for heading in table.header]
    if wanted:
        for heading in wanted:
            if heading.strip().casefold() not in headings:
                raise CrankscopeError(f"{name} has no column `{heading}`. {suggest(heading, table.header)}")
        return [headings.index(heading.strip().casefold()) for heading in wanted]
    filled = np.flatnonzero(~np.isnan(table.values).all(axis=0)).tolist()
    angles = [i for i in filled if headings and _ANGLE_WORDS.search(headings[i])]
    values = [i for i in filled if headings and i not in angles and _VALUE_WORDS[key].search(headings[i])]
    if len(angles) == len(values) == 1:
        return angles + values
    if len(filled) == 2:
        chosen = filled[::-1] if angles == filled[1:] else filled
        if headings and not angles and _NOT_AN_ANGLE.search(_words(headings[chosen[0]])):
            raise CrankscopeError(
                f"{name}: the column `{table.header[chosen[0]]}` is not a crank angle. "
                "Give the load against the crank angle in degrees"
            )
        return chosen
    raise CrankscopeError(
        f"{name} has {len(filled)} columns of numbers. Keep two, or give them headings and name them with "
        'columns = ["angle heading", "value heading"]. Decimal commas need semicolons between the columns'
    )


def load_rows(text: str, name: str, key: str, columns: Sequence[str] | None) -> list[list[float]]:
    """Rows of [crank angle in degrees, value], for the key `force_n` or `torque_nm`."""
    table = parse_table(text, name, MAX_LOAD_ROWS)
    chosen = _choose_columns(table, name, key, columns)
    rows = table.values[:, chosen]
    if (bad := np.isnan(rows).any(axis=1)).any():
        number = table.lines[np.argmax(bad)]
        line = text.split("\n")[number - 1][:60]
        raise CrankscopeError(
            f"{name}, line {number}: {line!r} does not hold an angle and a value. Mend or delete that line"
        )
    if table.header:
        angle_heading, value_heading = (table.header[column] for column in chosen)
        rows = rows * [_factor(angle_heading, _ANGLE_UNITS), _factor(value_heading, _VALUE_UNITS[key])]
    steps = np.diff(rows[:, 0])
    if steps.sum() < 0 and ((steps <= 0) & (steps >= -180)).all():
        rows = rows[::-1]
    # A log that starts in mid-turn wraps from 360 to 0.
    rows[1:, 0] += 360 * np.cumsum(np.diff(rows[:, 0]) < -180)
    if (back := np.diff(rows[:, 0]) < 0).any():
        raise CrankscopeError(
            f"{name}, line {table.lines[np.argmax(back) + 1]}: the angle goes back. Sort the rows by angle"
        )
    return rows.tolist()
