"""Single-point fixes."""
