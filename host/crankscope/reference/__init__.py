"""The float64 reference models. Nothing here does I/O."""
