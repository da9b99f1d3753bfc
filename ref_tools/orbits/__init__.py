"""Satellite positions, clocks and group delays from broadcast ephemerides."""
