"""Writes a cam's outline for the workshop, as DXF or CSV, in millimetres."""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from crankscope.arrays import Floats
from crankscope.errors import import_extra

Circle = tuple[float, float, float]
DXF_TEXT_LIMIT = 250


def _dxf_text(text: str) -> str:
    """One line in which nothing starts a code (%%u, \\P, ^J, %<field>%) that a CAD program would obey."""
    codes = {"%": "％", "\\": "＼", "^": "＾"}
    return "".join(codes.get(char, char) if char.isprintable() else " " for char in text)[:DXF_TEXT_LIMIT]


def write_dxf(
    path: Path,
    title: str,
    curves: Mapping[str, Floats],
    circles: Mapping[str, Sequence[Circle]] | None = None,
    notes: Sequence[str] = (),
) -> None:
    """Write each (n, 2) curve as a closed polyline, and each (x, y, radius) as a circle, by layer."""
    ezdxf = import_extra("ezdxf", "dxf", "Writing a DXF file")
    circles = circles or {}
    drawing = ezdxf.new("R2010", units=ezdxf.units.MM)
    space = drawing.modelspace()
    for colour, layer in enumerate(dict.fromkeys([*curves, *circles, "NOTES"])):
        drawing.layers.add(layer, color=(7, 1, 3, 5, 4, 6)[colour % 6])
    for layer, points in curves.items():
        space.add_lwpolyline(points.tolist(), format="xy", close=True, dxfattribs={"layer": layer})
    for layer, layer_circles in circles.items():
        for x, y, radius in layer_circles:
            space.add_circle((x, y), radius, dxfattribs={"layer": layer})
    every_point = np.concatenate(list(curves.values()))
    low, high = every_point.min(axis=0), every_point.max(axis=0)
    size = float(np.max(high - low))
    for row, line in enumerate([title, *notes]):
        place = (low[0], low[1] - size * (row + 2) / 30)
        space.add_text(_dxf_text(line), height=size / 50, dxfattribs={"layer": "NOTES", "insert": place})
    drawing.set_modelspace_vport(1.8 * size, tuple((low + high) / 2))
    drawing.saveas(path)


def write_csv(path: Path, columns: Mapping[str, Floats]) -> None:
    """One header row, then numbers. A value that is undefined is an empty cell."""
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        for row in np.column_stack(list(columns.values())):
            writer.writerow(f"{value:.6f}" if np.isfinite(value) else "" for value in row)
