"""Turns a rig into fixed-point tables, and the tick's source into code for each board."""
