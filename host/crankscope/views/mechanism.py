"""Draws the machine to scale, its pins coloured by loss. It is SVG, which a browser moves at little cost."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from crankscope.arrays import Floats
from crankscope.reference.pose import poses
from crankscope.rig.schema import Rig
from crankscope.views.page import as_html, percent, shortened, titled

WIDTH_PX, HEIGHT_PX, MARGIN_PX = 400, 280, 30
# Lightness falls steadily along these colours, so they read the same in any colour vision, and in print.
_PALE_TO_DARK = np.array([(252, 240, 150), (248, 160, 30), (205, 70, 65), (120, 30, 110), (35, 12, 70)])
# At crank angle 0 an indexer is in its dwell, which shows little of how it works.
_ENGAGED_DEG = 155


def _colour(darkness: float) -> str:
    if math.isnan(darkness):
        return "#ffffff"
    stops = np.linspace(0, 1, len(_PALE_TO_DARK))
    return "#" + "".join(f"{round(np.interp(darkness, stops, channel)):02x}" for channel in _PALE_TO_DARK.T)


def _label_ways(pins_px: Floats, names: list[str]) -> np.ndarray:
    """For each pin, as a complex unit vector, the side that faces away from the nearest others."""
    centres = pins_px @ [1, 1j]
    order = np.arange(len(centres))
    # Pairs at one place are pushed to opposite sides by their order.
    apart = np.subtract.outer(centres, centres) + 0.1j * np.subtract.outer(order, order)
    np.fill_diagonal(apart, 1e9j)
    push = (apart / np.abs(apart) ** 3).sum(axis=1)
    way = np.exp(1j * np.pi / 4 * np.rint(np.angle(push) * 4 / np.pi))
    # Beside its pin, a long name would run off the drawing.
    return np.where([len(name) > 3 for name in names], np.where(push.imag < 1e-9, -1j, 1j), way)


class Drawing:
    """The machine at each of some crank angles, in the pixels of one view that takes them all in."""

    def __init__(self, rig: Rig, angles_deg: Floats) -> None:
        found = poses(rig, np.radians(angles_deg))
        self.pairs, self._fixed = list(found.pairs_mm), found.fixed
        self._corners = {name: outline.shape[1] for name, outline in found.outlines_mm.items()}
        pins_mm = np.stack(list(found.pairs_mm.values()), axis=1)
        points_mm = np.concatenate([*found.outlines_mm.values(), pins_mm], axis=1)
        least, greatest = points_mm.min(axis=(0, 1)), points_mm.max(axis=(0, 1))
        view_px = np.array([WIDTH_PX, HEIGHT_PX])
        self._mm_per_px = float(((greatest - least) / (view_px - 2 * MARGIN_PX)).max()) or 1.0
        # (angles, points, 2): the outlines' corners, then the pins.
        self.points_px = view_px / 2 + (points_mm - (least + greatest) / 2) / self._mm_per_px * [1, -1]

    def _ruler(self) -> str:
        decade = 10.0 ** math.floor(math.log10(80 * self._mm_per_px))
        length_mm = max(
            step * decade for step in (1, 2, 5) if step == 1 or step * decade < 80 * self._mm_per_px
        )
        length_px = length_mm / self._mm_per_px
        return (
            f'<path class="ruler" d="M1 {HEIGHT_PX - 3}v5h{length_px:.1f}v-5"/>'
            f'<text x="{length_px + 6:.1f}" y="{HEIGHT_PX + 4}">{length_mm:g} mm</text>'
        )

    def svg(self, pin_looks: list[tuple[str, str]]) -> str:
        *outlines, pins = np.split(self.points_px[0], np.cumsum(list(self._corners.values())))
        shapes = [self._ruler()]
        for name, outline in zip(self._corners, outlines, strict=True):
            kind = "fixed" if name in self._fixed else "bar" if len(outline) == 2 else "plate"
            points = " ".join(f"{x:.1f},{y:.1f}" for x, y in outline)
            shapes.append(
                f'<polygon class="{kind}" points="{points}"><title>{as_html(name)}</title></polygon>'
            )
        ways = _label_ways(pins, self.pairs)
        # A pin that a later one would hide, as a slider hides its own pin, is drawn larger.
        apart_px = np.linalg.norm(pins[:, None] - pins, axis=-1)
        radii = 6 + 3 * np.triu(apart_px < 0.5, 1).sum(axis=1)
        for name, (x, y), way, radius, (fill, tip) in zip(
            self.pairs, pins, ways, radii, pin_looks, strict=True
        ):
            anchor = ("middle", "start", "end")[round(way.real)]
            label = (radius + 3) * way + 1j * (4 + 5 * way.imag)
            shapes.append(
                f'<g class="pin" transform="translate({x:.1f} {y:.1f})" fill="{fill}">'
                f"<title>{as_html(tip)}</title>"
                f'<rect x="-{radius}" y="-{radius}" width="{2 * radius}" height="{2 * radius}" '
                f'rx="{0 if name in self._fixed else radius}"/>'
                f'<text x="{label.real:.0f}" y="{label.imag:.0f}" text-anchor="{anchor}">'
                f"{as_html(shortened(name, 16))}</text></g>"
            )
        return f'<svg class="mechanism" viewBox="0 0 {WIDTH_PX} {HEIGHT_PX + 8}">{"".join(shapes)}</svg>'


@dataclass(frozen=True)
class Mechanism:
    drawing: Drawing
    work_j: Mapping[str, float]  # friction work in one turn, by pair; empty if it is not known
    note: str = ""

    def _shares(self) -> Floats:
        total_j = sum(self.work_j.values())
        work_j = np.array([self.work_j.get(pair, np.nan) for pair in self.drawing.pairs])
        return work_j / (total_j if total_j > 0 else np.nan)

    def pin_looks(self) -> list[tuple[str, str]]:
        """Each pin's colour and tooltip. The greatest loss is the darkest."""
        shares = self._shares()
        greatest = np.fmax.reduce(shares) or 1.0
        return [
            (
                _colour(share / greatest),
                pair if math.isnan(share) else f"{pair}: {percent(share)} of the loss",
            )
            for pair, share in zip(self.drawing.pairs, shares, strict=True)
        ]

    def scale_html(self) -> str:
        greatest = float(np.fmax.reduce(self._shares()))
        if not greatest > 0:
            return "No loss is known, so the pins are white."
        colours = ",".join(map(_colour, np.linspace(0, 1, len(_PALE_TO_DARK))))
        bar = f'<i style="background:linear-gradient(90deg,{colours})"></i>'
        return f"Share of the loss: 0 {bar} {percent(greatest, 2)}"

    def html(self) -> str:
        body = f'{self.drawing.svg(self.pin_looks())}<p class="note" id="loss-scale">{self.scale_html()}</p>'
        return titled("Mechanism", body, f"{self.note} Square pins do not move.".strip())


def still_mechanism(rig: Rig, work_j: Mapping[str, float]) -> Mechanism:
    angle_deg = _ENGAGED_DEG if rig.indexer else 0
    return Mechanism(Drawing(rig, np.array([angle_deg])), work_j, f"At crank angle {angle_deg}°.")
