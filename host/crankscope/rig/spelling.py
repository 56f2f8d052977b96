"""Suggests the name that a user probably meant."""

from collections.abc import Iterable
from difflib import get_close_matches

_MOST_LISTED = 16
# Cyrillic capitals that look like Latin ones: a point typed on the other keyboard layout.
_LOOKALIKES = str.maketrans("АВСЕНІКМОРТХ", "ABCEHIKMOPTX")


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that names the nearest of `known`, or else lists them."""
    by_shape = {item.upper().translate(_LOOKALIKES): item for item in known}
    shape = name[:100].upper().translate(_LOOKALIKES)
    if shape in by_shape and by_shape[shape].upper() != name.upper():
        return f"Did you mean `{by_shape[shape]}`? One has Cyrillic letters where the other has Latin."
    # A key with the wrong unit, or none, is nearer than its letters suggest.
    stems = [item for item in by_shape if "_" in item and item.rpartition("_")[0] == shape]
    if near := stems or get_close_matches(shape, by_shape, n=1, cutoff=0.6):
        return f"Did you mean `{by_shape[near[0]]}`?"
    names = list(by_shape.values())
    if not names:
        return "There are none: add it."
    return f"Choose from {', '.join(names[:_MOST_LISTED])}{', ...' if len(names) > _MOST_LISTED else '.'}"
