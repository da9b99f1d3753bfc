"""Observations logged as text other than RINEX: Android's GnssLogger and CSV."""
