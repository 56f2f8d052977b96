"""Starts Crankscope at power-up. Ctrl-C stops it safely, so mpremote can always get in."""

from crankscope_fw.instrument import run
from crankscope_fw.pico import Pico

run(Pico())
