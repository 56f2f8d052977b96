"""The scenarios' names, apart from their code so that `--help` need not import numpy."""

SCENARIOS = {
    "steady": "at speed from the start, with no end",
    "reverse": "the same, turning clockwise",
    "run-up": "from rest to top speed",
    "sweep": "rest, top speed, through rest to top speed in reverse, rest",
    "single-stroke": "start, one turn, brake, rest, creep backwards, rest",
    "coast-down": "motor off and no load, from speed to rest",
}
