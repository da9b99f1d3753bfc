"""SUMMARY.json: the receiver's biases, for people, scripts and the reference station."""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ref_tools.errors import InputError
from ref_tools.files import StrPath, decode_text
from ref_tools.gnss.gpstime import format_time
from ref_tools.gnss.signals import SignalPair
from ref_tools.tec.calibration import CalibratedTec
from ref_tools.tec.receiver_bias import ReceiverBias
from ref_tools.tec.satellite_biases import code_names

_FORMAT = "ionocast tec summary"
_VERSION = 1
_FOR_STATION = "broadcast_receiver_bias_ns"


def _quoted_pair(tec: CalibratedTec, system: str) -> tuple[SignalPair, float]:
    """Receivers are quoted for their civil code. Returns that pair, and what it adds in ns."""
    pair = tec.measured.pairs[system]
    if system == "G" and tec.civil_offset_ns is not None:
        return replace(pair, first_code="C1C"), tec.civil_offset_ns
    return pair, 0.0


def _quoted_biases(tec: CalibratedTec, biases: Mapping[str, ReceiverBias]) -> dict[str, Any]:
    values_ns, sigmas_ns = {}, {}
    for system, bias in biases.items():
        datum_sigma_ns = tec.satellite_biases[system].datum_sigma_ns
        values_ns[system] = round(bias.value_ns + _quoted_pair(tec, system)[1], 3)
        sigmas_ns[system] = round(float(np.hypot(bias.sigma_ns, datum_sigma_ns)), 3)
    return {"receiver_bias_ns": values_ns, "receiver_bias_sigma_ns": sigmas_ns}


def _against_broadcast(tec: CalibratedTec, system: str) -> dict[str, float]:
    """For the pair that was used, and then for the one that is quoted."""
    value_ns = tec.receiver_bias[system].value_ns - tec.satellite_biases[system].broadcast_offset_ns
    pairs = (tec.measured.pairs[system], 0.0), _quoted_pair(tec, system)
    return {code_names(pair): round(value_ns + added_ns, 3) for pair, added_ns in pairs}


def summary_of(tec: CalibratedTec) -> dict[str, Any]:
    systems = list(tec.receiver_bias)
    given = tec.satellite_biases
    return {
        "format": _FORMAT,
        "version": _VERSION,
        "station": tec.station,
        "start": format_time(tec.time_s[0]),
        "end": format_time(tec.time_s[-1]),
        "method": tec.settings.method,
        **_quoted_biases(tec, tec.receiver_bias),
        "signals": {system: code_names(_quoted_pair(tec, system)[0]) for system in systems},
        "satellite_biases": {system: given[system].source for system in systems},
        "datum": {system: given[system].datum for system in systems},
        "methods": {name: _quoted_biases(tec, found) for name, found in tec.estimates.items()},
        _FOR_STATION: {system: _against_broadcast(tec, system) for system in systems},
        "left_out": dict(tec.measured.left_out),
    }


def _read_summary(path: StrPath) -> dict[str, Any]:
    try:
        summary = json.loads(decode_text(Path(path).read_bytes()))
    except json.JSONDecodeError as error:
        raise InputError(f"not valid JSON: {error.msg}", path, error.lineno) from None
    except (RecursionError, ValueError):
        summary = None
    if not isinstance(summary, dict) or summary.get("format") != _FORMAT:
        raise InputError("not a summary from `ionocast tec --summary`", path)
    if summary.get("version") != _VERSION:
        version = summary.get("version")
        raise InputError(f"has version {version!r}, and this Ionocast reads {_VERSION}", path)
    return summary


def station_biases_ns(
    path: StrPath, pairs: Mapping[str, SignalPair] | None = None
) -> dict[str, float]:
    """A summary's biases by system, against the broadcast group delays as a station uses them.

    They are for `pairs`, and by default for the signals that `ionocast tec` used.
    """
    listed = _read_summary(path).get(_FOR_STATION)
    if not isinstance(listed, dict) or not listed:
        raise InputError(f"has no {_FOR_STATION}", path)
    found = {}
    for system, by_signals in listed.items():
        if not isinstance(by_signals, dict) or not by_signals:
            raise InputError(f"{_FOR_STATION} has no bias for {system}", path)
        # Of two pairs, the one that was used has C1W, which sorts after C1C.
        signals = code_names(pairs[system]) if pairs and system in pairs else max(by_signals)
        if signals not in by_signals:
            raise InputError(f"has the bias of {' and '.join(by_signals)}, not of {signals}", path)
        value_ns = by_signals[signals]
        if type(value_ns) not in (int, float) or not abs(value_ns) < 1e6:
            raise InputError(f"the bias of {system} {signals} is not a number of nanoseconds", path)
        found[system] = float(value_ns)
    return found
