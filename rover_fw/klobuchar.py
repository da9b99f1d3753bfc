"""The broadcast model of IS-GPS-200 (20.3.3.5.2.5), in TECU so that any carrier can use it."""

from math import cos, pi, radians, sin

# c * f^2 / 40.3e16. GPS and QZSS coefficients give seconds at L1, NavIC's at L5.
_TECU_PER_S_L1 = 1.846326e9
_TECU_PER_S_L5 = 1.029586e9


def scaled(system: str, terms: list[float]) -> list[float]:
    """Alphas and betas as `slant_tecu` wants them, followed by the night level."""
    scale = _TECU_PER_S_L5 if system == "I" else _TECU_PER_S_L1
    return [alpha * scale for alpha in terms[:4]] + terms[4:] + [5e-9 * scale]


def slant_tecu(
    model: list[float],
    day_s: int,
    position_deg: tuple[float, float],
    azimuth_deg: float,
    elevation_deg: float,
) -> float:
    a0, a1, a2, a3, b0, b1, b2, b3, tecu = model
    azimuth_rad = radians(azimuth_deg)
    elevation = max(elevation_deg, 0) / 180  # the standard counts in semicircles
    earth_angle = 0.0137 / (elevation + 0.11) - 0.022
    latitude = min(max(position_deg[0] / 180 + earth_angle * cos(azimuth_rad), -0.416), 0.416)
    longitude = position_deg[1] / 180 + earth_angle * sin(azimuth_rad) / cos(latitude * pi)
    magnetic = latitude + 0.064 * cos((longitude - 1.617) * pi)
    period_s = max(b0 + magnetic * (b1 + magnetic * (b2 + magnetic * b3)), 72000)
    phase = 2 * pi * ((43200 * longitude + day_s) % 86400 - 50400) / period_s
    if -1.57 < phase < 1.57:
        amplitude = max(a0 + magnetic * (a1 + magnetic * (a2 + magnetic * a3)), 0)
        phase *= phase
        tecu += amplitude * (1 + phase * (phase / 24 - 0.5))
    low = 0.53 - elevation
    return tecu * (1 + 16 * low * low * low)
