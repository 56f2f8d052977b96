"""The text of a rig file with a finished balancer fitted, comments kept."""

import tomlkit

from crankscope.rig.balancer import Balancer

# Stated even at their defaults, so that the file means the same machine whatever the defaults become.
ALWAYS_STATED = ("cams", "follower", "follower_mass_kg", "spring", "rolling_resistance_mm")
LIFTS_PER_LINE = 8


def with_balancer(rig_text: str, parts: Balancer) -> str:
    document = tomlkit.parse(rig_text.replace("\r\n", "\n"))
    name = next((key for key in document if key.lower() == "balancer"), "balancer")
    if name not in document:
        document[name] = tomlkit.table()
    table = document[name]
    assert isinstance(table, dict)
    spelling = {key.lower(): key for key in table}
    stated = parts.model_dump(exclude_defaults=True) | parts.model_dump(include=set(ALWAYS_STATED))
    for key in Balancer.model_fields:
        value = stated.get(key)
        key = spelling.get(key, key)
        if value is None:
            if key in table and getattr(parts, key.lower()) is None:
                del table[key]
        elif key.lower() == "lift_mm":
            rows = (value[at : at + LIFTS_PER_LINE] for at in range(0, len(value), LIFTS_PER_LINE))
            lines = "".join(f"    {', '.join(map(repr, row))},\n" for row in rows)
            table[key] = tomlkit.value(f"[  # at even steps of one crank turn, from 0\n{lines}]")
        else:
            value = list(value) if isinstance(value, tuple) else value
            if table.get(key) != value:
                table[key] = value
    return tomlkit.dumps(document)
