"""What every other part speaks: time, geometry, signals, observations, navigation data."""
