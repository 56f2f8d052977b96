"""Crankscope: where a cyclic machine's torque and power go."""
