"""Models that turn a ray into an ionospheric delay."""
