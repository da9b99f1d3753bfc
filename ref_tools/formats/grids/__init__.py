"""Ionospheric grids: IONEX maps, SBAS messages and NavIC's message 5."""
