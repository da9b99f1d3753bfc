"""Physical constants and carrier frequencies."""

SPEED_OF_LIGHT_M_S = 299_792_458.0
EARTH_RADIUS_M = 6_378_137.0  # WGS 84 semi-major axis
EARTH_FLATTENING = 1 / 298.257223563  # WGS 84
EARTH_ROTATION_RAD_S = 7.2921151467e-5  # IS-GPS-200

L1_HZ = 1575.42e6
L2_HZ = 1227.60e6
L5_HZ = 1176.45e6
S_HZ = 2492.028e6  # NavIC SPS ICD 1.1

SYSTEM_NAMES = {"G": "GPS", "E": "Galileo", "I": "NavIC", "J": "QZSS"}
SYSTEMS = "".join(SYSTEM_NAMES)

# By system letter and RINEX 3 band digit.
FREQUENCY_HZ = {
    "G": {"1": L1_HZ, "2": L2_HZ, "5": L5_HZ},
    "E": {"1": L1_HZ, "5": L5_HZ, "6": 1278.75e6, "7": 1207.14e6, "8": 1191.795e6},
    "I": {"1": L1_HZ, "5": L5_HZ, "9": S_HZ},
    "J": {"1": L1_HZ, "2": L2_HZ, "5": L5_HZ, "6": 1278.75e6},
}
ROVER_BAND = {"G": "1", "E": "1", "I": "5", "J": "1"}

# First-order delay: metres = DELAY_M_HZ2_PER_TECU * TECU / frequency_hz**2.
DELAY_M_HZ2_PER_TECU = 40.3e16
