"""Draws the machine with bokeh, its pins coloured by loss. live.js finds the named parts and moves them."""

from typing import Any

import numpy as np
from bokeh.models import ColorBar, ColumnDataSource, HoverTool, LinearColorMapper
from bokeh.palettes import Inferno256

from crankscope.arrays import Floats
from crankscope.views.charts import GREY, INK
from crankscope.views.mechanism import Mechanism
from crankscope.views.plots import new_figure, plain

# Lightness falls steadily along this palette, so it reads the same in any colour vision, and in print.
_PALE_TO_DARK = Inferno256[250:40:-1]
_PART = "#5b7f9b"
_LABEL_DISTANCE_PX = 9
_MOST_LABELS = 40


def _label_places(pins_mm: Floats) -> dict[str, Any]:
    """Each name goes on the side of its pin that faces away from the nearest others."""
    centres = pins_mm.mean(axis=0) @ [1, 1j]
    apart = centres[:, None] - centres
    # Pairs at one place are pushed to opposite sides by their order.
    apart += 1e-3j * np.subtract.outer(np.arange(len(centres)), np.arange(len(centres)))
    np.fill_diagonal(apart, 1e9j)
    way = np.exp(1j * np.pi / 4 * np.rint(np.angle((apart / np.abs(apart) ** 3).sum(axis=1)) * 4 / np.pi))
    across, up = np.rint(way.real).astype(int), np.rint(way.imag).astype(int)
    return {
        "dx": _LABEL_DISTANCE_PX * way.real,
        "dy": -_LABEL_DISTANCE_PX * way.imag,
        "align": [("center", "left", "right")[side] for side in across],
        "baseline": [("middle", "bottom", "top")[side] for side in up],
    }


def draw(mechanism: Mechanism) -> Any:
    poses = mechanism.poses
    plot = new_figure("x (mm)", "y (mm)", to_scale=True)
    plot.grid.visible = False
    outlines_mm = list(poses.outlines_mm.values())
    pins_mm = np.stack(list(poses.pairs_mm.values()), axis=1)
    points_mm = np.concatenate([*outlines_mm, pins_mm], axis=1)

    # The view takes in every pose, so that it keeps still while the machine moves.
    corners = np.array([points_mm.min(axis=(0, 1)), points_mm.max(axis=(0, 1))])
    extent = plot.scatter(corners[:, 0], corners[:, 1], alpha=0)
    for view in (plot.x_range, plot.y_range):
        view.update(renderers=[extent], range_padding=0.2)

    parts: Any = {
        "xs": [outline[0, :, 0] for outline in outlines_mm],
        "ys": [outline[0, :, 1] for outline in outlines_mm],
        "colour": [GREY if name in poses.fixed else _PART for name in poses.outlines_mm],
        "thickness": [4 if outline.shape[1] == 2 else 1.5 for outline in outlines_mm],
    }
    # Every pose's x and y: the outlines' corners, then the pins. It is drawn by no glyph.
    moves = ColumnDataSource({"mm": points_mm.astype(np.float32).ravel()}, name="poses")
    plot.scatter(0, 0, source=moves, visible=False)
    plot.patches(
        "xs",
        "ys",
        source=ColumnDataSource(parts, name="parts"),
        color="colour",
        fill_alpha=0.18,
        line_width="thickness",
        line_join="round",
    )

    shares = mechanism.shares_percent()
    pins: Any = {
        "x": pins_mm[0, :, 0],
        "y": pins_mm[0, :, 1],
        "name": [plain(name, 20) for name in poses.pairs_mm],
        "share": shares,
        "marker": ["square" if name in poses.fixed else "circle" for name in poses.pairs_mm],
    }
    source = ColumnDataSource(pins | _label_places(pins_mm), name="pins")
    greatest = float(shares[shares > 0].max(initial=0)) or 100
    colours = LinearColorMapper(
        palette=_PALE_TO_DARK, low=0, high=greatest, nan_color="white", name="colours"
    )
    fill = {"field": "share", "transform": colours}
    drawn = plot.scatter("x", "y", source=source, marker="marker", size=11, fill_color=fill, line_color=INK)
    if len(shares) <= _MOST_LABELS:
        plot.text(
            "x",
            "y",
            text="name",
            source=source,
            x_offset="dx",
            y_offset="dy",
            text_align="align",
            text_baseline="baseline",
            text_font_size="12px",
            text_color=INK,
        )
    tooltips = [("Pair", "@name"), ("Share of the loss (%)", "@share{0.0}")]
    plot.add_tools(HoverTool(renderers=[drawn], tooltips=tooltips, visible=False))
    scale = ColorBar(
        color_mapper=colours,
        title="Share of the loss (%)",
        title_text_font_style="normal",
        title_text_font_size="12px",
        width=9,
        padding=2,
    )
    plot.add_layout(scale, "right")
    return plot
