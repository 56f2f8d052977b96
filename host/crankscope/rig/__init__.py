"""Rig files: their schema, and reading them."""
