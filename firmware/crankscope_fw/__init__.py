"""Crankscope's firmware for the Raspberry Pi Pico."""
