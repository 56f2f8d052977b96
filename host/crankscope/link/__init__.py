"""The serial link to a board, and the recordings that come from it."""
