"""A centred moving average. It looks ahead, so it is never used for packets."""

import numpy as np

from ref_tools.gnss.arrays import Floats, Ints


def moving_average(time_s: Floats, values: Floats, arc: Ints, span_s: float) -> Floats:
    """Over `span_s` within each arc. Near an arc's ends the window shrinks, and stays centred."""
    smoothed = np.full_like(values, np.nan)
    for column in range(values.shape[1]):
        known = np.flatnonzero(np.isfinite(values[:, column]))
        for rows in np.split(known, np.flatnonzero(np.diff(arc[known, column])) + 1):
            if len(rows):
                smoothed[rows, column] = _along_arc(time_s[rows], values[rows, column], span_s)
    return smoothed


def _along_arc(time_s: Floats, values: Floats, span_s: float) -> Floats:
    to_an_end_s = np.minimum(time_s - time_s[0], time_s[-1] - time_s)
    reach_s = np.minimum(to_an_end_s, span_s / 2) + 0.01  # time tags jitter by milliseconds
    first, end = np.searchsorted(time_s, [time_s - reach_s, time_s + reach_s])
    totals = np.append(0, np.cumsum(values))
    means: Floats = (totals[end] - totals[first]) / (end - first)
    return means
