"""Measures what a tick costs on a board."""
