"""Seeded random rigs of many topologies, sizes and speeds, for property tests."""

import functools

import numpy as np
import tomlkit

from crankscope.errors import RigError
from crankscope.reference.build import build_model
from crankscope.reference.motion_laws import MOTION_LAWS
from crankscope.rig.load import RigSource, parse_rig

# Each linkage for a crank of length 1: its points, its links, and its sliders as (link, on, point, towards).
# `towards` is a direction in degrees, or a point that the slot passes through.
LINKAGES = {
    "four-bar": (
        {"O": 0, "A": 1j, "B": 3 + 2.5j, "Q": 3.2, "P": 1.2 + 3j},
        {"frame": "OQ", "crank": "OA", "rocker": "QB", "coupler": "ABP"},
        {},
    ),
    "drag-link": (
        {"O": 0, "A": 1j, "B": 1.2 + 0.6j, "Q": 0.3},
        {"frame": "OQ", "crank": "OA", "coupler": "AB", "follower": "QB"},
        {},
    ),
    "slider-crank": (
        {"O": 0, "A": 0.6 + 0.8j, "B": 4 + 0.4j},
        {"frame": "O", "crank": "OA", "rod": "AB", "ram": "B"},
        {"guide": ("ram", "frame", "B", 0)},
    ),
    "scotch-yoke": (
        {"O": 0, "A": 1, "Y": 3 + 0.5j},
        {"frame": "O", "crank": "OA", "block": "A", "yoke": "Y"},
        {"slot": ("block", "yoke", "A", 85), "guide": ("yoke", "frame", "Y", 0)},
    ),
    "slotted-lever": (
        {"O": 0, "A": 1, "Q": -2.4j, "B": 1.8 + 2j, "C": 4.5 + 2.3j},
        {"frame": "OQ", "crank": "OA", "block": "A", "lever": "QB", "rod": "BC", "ram": "C"},
        {"slot": ("block", "lever", "A", "Q"), "guide": ("ram", "frame", "C", 0)},
    ),
    "six-bar": (
        {"O": 0, "A": 1j, "B": 3 + 2.5j, "Q": 3.2, "C": 1.5 + 3j, "D": 2 + 7j, "R": 6 + 6j},
        {"frame": "OQR", "crank": "OA", "coupler": "ABC", "rocker": "QB", "rod": "CD", "lever": "RD"},
        {},
    ),
    "knuckle": (
        {"O": 0, "A": 1j, "B": 5, "Q": 6 + 4j, "C": 6 - 4j},
        {"frame": "OQ", "crank": "OA", "rod": "AB", "upper": "QB", "lower": "BC", "ram": "C"},
        {"guide": ("ram", "frame", "C", 90)},
    ),
    "triad": (
        {"O": 0, "A": 1j, "B": 5 + 1j, "C": 7 + 3j, "D": 9, "Q": 6 + 9j, "R": 10 - 6j},
        {"frame": "OQR", "crank": "OA", "rod": "AB", "upper": "QC", "lower": "RD", "plate": "BCD"},
        {},
    ),
}
INDEXERS = ("geneva", "geneva-internal", "geneva-spherical", "incomplete-gear", "cam-geneva")
KINDS = (*LINKAGES, *INDEXERS)


def rig_from(tables, name="test.toml"):
    """A rig from the tables of a file, by way of its text, so that a recording can carry it."""
    defaults = {"format": 1, "encoder": {"lines": 1024}}
    return parse_rig(RigSource(name, tomlkit.dumps({**defaults, **tables})))


def _load_rows(random, size):
    angles = np.sort(random.choice(360, random.integers(2, 7), replace=False)).tolist()
    if random.random() < 0.3:
        angles.insert(1, angles[1])
    return [[angle, float(size * random.uniform(-0.3, 1))] for angle in angles]


def _linkage(random, kind, crank_mm):
    shape, links, sliders = LINKAGES[kind]
    tilt = np.exp(1j * random.uniform(0, 2 * np.pi))
    mirror = np.conj if random.random() < 0.5 else np.asarray

    def place(point):
        return complex(crank_mm * tilt * mirror(point))

    points = {name: place(point + complex(*random.normal(0, 0.1, 2))) for name, point in shape.items()}
    mass = 5 * (crank_mm / 80) ** 2
    tables = {
        "points_mm": {name: [point.real, point.imag] for name, point in points.items()},
        "links": {name: {"points": list(own)} for name, own in links.items()},
        "sliders": {},
    }
    for name, link in tables["links"].items():
        if name != "frame" and (name == "crank" or random.random() < 0.9):
            centre = np.mean([points[p] for p in link["points"]]) + crank_mm * complex(
                *random.normal(0, 0.3, 2)
            )
            link["mass_kg"] = mass * random.uniform(0.2, 3)
            link["centre_mm"] = [float(centre.real), float(centre.imag)]
            link["inertia_kgm2"] = link["mass_kg"] * (crank_mm / 1000 * random.uniform(0.3, 1.5)) ** 2
    for name, (link, on, point, towards) in sliders.items():
        along = (
            points[towards] - points[point] if towards in points else place(np.exp(1j * np.radians(towards)))
        )
        direction = float(np.degrees(np.angle(along)))
        tables["sliders"][name] = {"link": link, "on": on, "point": point, "direction_deg": direction}
    output, force = list(links)[-1], mass * 10 ** random.uniform(1, 3)
    push = {
        "point": links[output][-1],
        "direction_deg": random.uniform(0, 360),
        "force_n": _load_rows(random, force),
    }
    tables["loads"] = {"work": {"link": output, **push}}
    if random.random() < 0.4:
        tables["loads"]["brake"] = {
            "link": list(links)[-2],
            "torque_nm": _load_rows(random, force * crank_mm / 1000),
        }
    return tables


def _indexer(random, kind, crank_mm):
    inertia = 3 * (crank_mm / 80) ** 4 * random.uniform(0.3, 3)
    indexer = {
        "kind": kind,
        "centre_distance_mm": 3 * crank_mm,
        "tight_side_inertia_kgm2": inertia,
        "slack_side_inertia_kgm2": inertia * random.uniform(0.5, 1),
        "static_torque_nm": inertia * random.uniform(0, 40),
    }
    if kind == "incomplete-gear":
        indexer |= {"stops": int(random.integers(2, 5)), "ratio": int(random.integers(1, 3))}
        indexer["ramp_deg"] = random.uniform(15, 45)
    else:
        indexer |= {
            "slots": int(random.integers(3, 11)),
            "roller_radius_mm": crank_mm * random.uniform(0.1, 0.25),
        }
    if kind in ("incomplete-gear", "cam-geneva"):
        indexer["law"] = str(random.choice(list(MOTION_LAWS)))
    if kind == "cam-geneva":
        indexer["driver_speed_swing"] = random.uniform(0, 0.3)
    return {"indexer": indexer}


@functools.cache
def random_rig(seed, kind=None):
    """A rig that works. Consecutive seeds run through `KINDS`, unless a kind is given."""
    random = np.random.default_rng(seed)
    kind = kind or KINDS[seed % len(KINDS)]
    for _ in range(50):
        crank_mm = 10 ** random.uniform(1, 2.6)
        speed_rpm = round(60 * (80 / crank_mm) ** 0.5 * random.uniform(0.5, 2))
        tables = {
            "name": f"Random {kind} {seed}",
            "drive": {"speed_rpm": speed_rpm, "max_speed_rpm": round(speed_rpm * random.uniform(1.2, 3))},
            "encoder": {"lines": int(random.choice([360, 500, 600, 1000, 1024, 2048]))},
            "friction": {
                "coefficient": random.uniform(0.01, 0.15),
                "pin_radius_mm": crank_mm * random.uniform(0.1, 0.3),
            },
            **(_linkage if kind in LINKAGES else _indexer)(random, kind, crank_mm),
        }
        if kind in LINKAGES:
            tables["drive"]["link"] = "crank"
        rig = rig_from(tables, f"random-{seed}.toml")
        try:
            build_model(rig)
        except RigError:
            continue
        return rig
    raise AssertionError(f"no {kind} that works came of seed {seed}")
