"""Local ionospheric corrections for single-frequency GNSS receivers."""
