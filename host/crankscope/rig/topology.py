"""Finds a linkage's pins, and checks that its names and its count of freedoms are right."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from crankscope.rig.linkage import FRAME, Link, Load, Slider
from crankscope.rig.spelling import suggest


class PinJoint(NamedTuple):
    name: str
    point: str
    link: str
    on: str


def pin_joints(points: Collection[str], links: Mapping[str, Link]) -> list[PinJoint]:
    """In the order of the points. Where more than two links meet, each is pinned to the first listed."""
    pins = []
    for point in points:
        holders = [name for name, link in links.items() if point in link.points]
        for other in holders[1:]:
            pins.append(
                PinJoint(point if len(holders) == 2 else f"{point}:{other}", point, other, holders[0])
            )
    return pins


def _require(key: str, name: str, known: Collection[str], table: str) -> None:
    if name not in known:
        raise ValueError(f"{key}: `{name}` is missing from [{table}]; add it there. {suggest(name, known)}")


def _check_links(points: Collection[str], links: Mapping[str, Link], crank: str | None) -> None:
    if FRAME not in links:
        raise ValueError(
            'links.frame: missing. Name the fixed link `frame`, as in frame = { points = ["O"] }'
        )
    for name, link in links.items():
        for point in link.points:
            _require(f"links.{name}.points", point, points, "points_mm")
            if link.points.count(point) > 1:
                raise ValueError(f"links.{name}.points: `{point}` is listed twice. Remove one")
        if not link.points and link.centre_mm is None and name != FRAME:
            raise ValueError(f"links.{name}.points: empty. List a point, or give `centre_mm`")
    if crank is None:
        raise ValueError('drive.link: missing. Name the crank under [drive], as in link = "crank"')
    _require("drive.link", crank, links, "links")
    if crank == FRAME or not set(links[crank].points) & set(links[FRAME].points):
        raise ValueError(
            f"drive.link: `{crank}` does not turn on the frame. Name a link that shares a point with `frame`"
        )


def _check_load(key: str, load: Load, points: Collection[str], links: Mapping[str, Link]) -> None:
    _require(f"{key}.link", load.link, links, "links")
    if load.link == FRAME:
        raise ValueError(f"{key}.link: a load on the frame moves nothing. Name a moving link")
    if load.point is not None:
        _require(f"{key}.point", load.point, points, "points_mm")
        if load.point not in links[load.link].points:
            raise ValueError(
                f"{key}.point: `{load.point}` is not on `{load.link}`. Add it to links.{load.link}.points, "
                f"or choose from {', '.join(links[load.link].points)}"
            )


def _check_freedoms(links: Mapping[str, Link], joints: list[tuple[str, str]]) -> None:
    """Grübler's count: each moving link has three freedoms, and each pin or slider takes two."""
    freedoms = 3 * (len(links) - 1) - 2 * len(joints)
    if freedoms == 1:
        return
    ends = [name for joint in joints for name in joint]
    loose = [name for name in links if name != FRAME and ends.count(name) < 2]
    if freedoms < 1:
        mend = "Remove a redundant pair or link, or look for a point listed on one link too many"
    else:
        mend = "Add the missing pin or slider: a pin is a point that two links both list"
        mend += f". Held by fewer than two pairs: {', '.join(loose)}" if loose else ""
    raise ValueError(
        f"links: {len(links) - 1} moving links and {len(joints)} pairs leave {freedoms} degrees of freedom, "
        f"and a rig needs exactly one degree of freedom. {mend}"
    )


def check_linkage(
    points: Collection[str],
    links: Mapping[str, Link],
    sliders: Mapping[str, Slider],
    loads: Mapping[str, Load],
    crank: str | None,
) -> None:
    """Raise ValueError, beginning with the key, at the first mistake."""
    _check_links(points, links, crank)
    pins = pin_joints(points, links)
    for name, slider in sliders.items():
        _require(f"sliders.{name}.link", slider.link, links, "links")
        _require(f"sliders.{name}.on", slider.on, links, "links")
        _require(f"sliders.{name}.point", slider.point, points, "points_mm")
        if slider.link == slider.on:
            raise ValueError(
                f"sliders.{name}.on: `{slider.on}` cannot slide on itself. Name its guide's link"
            )
        if any(pin.name == name for pin in pins):
            raise ValueError(f"sliders.{name}: a pin has this name already. Rename the slider")
    for name, load in loads.items():
        _check_load(f"loads.{name}", load, points, links)
    _check_freedoms(links, [(p.link, p.on) for p in pins] + [(s.link, s.on) for s in sliders.values()])
