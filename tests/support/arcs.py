"""Two-frequency measurements made from a given TEC, with no orbits behind them."""

from dataclasses import fields, replace

import numpy as np

from ref_tools.gnss.constants import DELAY_M_HZ2_PER_TECU, L1_HZ, L2_HZ, SPEED_OF_LIGHT_M_S
from ref_tools.gnss.signals import DualFrequency


def measure(tecu, interval_s=30.0, hertz=(L1_HZ, L2_HZ), code_noise_m=0.2):
    """`tecu` is (epoch, satellite); NaN is a missing sample."""
    random = np.random.default_rng(1)
    epochs, count = tecu.shape
    time_s = 1.4e9 + interval_s * np.arange(epochs)
    range_m = 2.2e7 + 300 * (time_s - time_s[0])[:, None]
    delays_m = [DELAY_M_HZ2_PER_TECU * tecu / frequency_hz**2 for frequency_hz in hertz]
    codes_m = [range_m + delay + random.normal(0, code_noise_m, tecu.shape) for delay in delays_m]
    phases_m = [
        range_m - delay + random.normal(0, 0.001, tecu.shape) + random.uniform(-99, 99, count)
        for delay in delays_m
    ]
    sats = tuple(f"G{number + 1:02}" for number in range(count))
    frequencies = [np.full(count, frequency_hz) for frequency_hz in hertz]
    no_loss = np.zeros(tecu.shape, dtype=bool)
    return DualFrequency(time_s, sats, *frequencies, *codes_m, *phases_m, no_loss)


def slip(dual, row, column, first_cycles, second_cycles):
    dual.first_phase_m[row:, column] += first_cycles * SPEED_OF_LIGHT_M_S / dual.first_hz[column]
    dual.second_phase_m[row:, column] += second_cycles * SPEED_OF_LIGHT_M_S / dual.second_hz[column]


def epochs_of(dual, rows):
    per_satellite = ("sats", "first_hz", "second_hz")
    names = [field.name for field in fields(dual) if field.name not in per_satellite]
    return replace(dual, **{name: getattr(dual, name)[rows] for name in names})
