import io
from dataclasses import asdict, replace

import numpy as np
import pytest
from pyrtcm import RTCMReader

from ref_tools.errors import InputError
from ref_tools.formats.streams.rtcm_writer import RtcmEncoder, ephemeris_message
from ref_tools.gnss.constants import SPEED_OF_LIGHT_M_S
from ref_tools.gnss.navigation import Navigation
from ref_tools.gnss.observations import Observations
from ref_tools.orbits.orbits import Orbits
from tests.support.raw_streams import WEEK, assert_same, decode, rtcm_epochs, week_end_run


def only(block, kind):
    return replace(block, values={c: v for c, v in block.values.items() if c[0] == kind})


def test_observations_of_every_system_survive_the_round_trip():
    sent = week_end_run().reference
    found, _, counts = decode(rtcm_epochs(week_end_run()), kinds="CLS")
    assert {"C5A", "C9A", "L9A", "C2W", "C5Q", "C2L"} <= found.values.keys()
    assert_same(only(found, "C"), only(sent, "C"), 3e-4)
    assert_same(only(found, "S"), only(sent, "S"), 1 / 32)
    columns = [sent.sats.index(sat) for sat in found.sats]
    for code, lost in found.lost_lock.items():
        offset = found.values[code] - sent.values[code][:, columns]
        assert np.nanmax(np.abs(offset - offset.round())) < 1e-3
        assert np.nanmax(np.abs(np.diff(offset, axis=0))[~lost[1:]]) < 2e-3
    np.testing.assert_allclose(found.site.position_m, sent.site.position_m, rtol=0, atol=1e-4)
    assert (counts.skipped_bytes, counts.problems) == (0, {})


def test_ephemerides_give_the_same_orbits_across_the_week_end():
    run = week_end_run()
    found, navigation, _ = decode(rtcm_epochs(run))
    ours, theirs = (
        Orbits(n).states(found.time_s, found.sats) for n in (navigation, run.navigation)
    )
    assert np.isfinite(ours.position_m).all()
    assert np.abs(ours.position_m - theirs.position_m).max() < 1
    assert np.abs(ours.clock_s - theirs.clock_s).max() < 2e-9


def test_pyrtcm_reads_what_we_write():
    run = week_end_run()
    reader = RTCMReader(io.BytesIO(rtcm_epochs(run)[0]), quitonerror=2)
    messages = {parsed.identity: parsed for _, parsed in reader}
    assert {"1005", "1019", "1041", "1044", "1077", "1097", "1117", "1137"} <= messages.keys()
    assert pytest.approx(run.reference.site.position_m[1], abs=1e-4) == messages["1005"].DF026
    assert messages["1041"].DF517 == WEEK % 1024
    navic = messages["1137"]
    code_m = (navic.DF397_01 + navic.DF398_01 + navic.DF405_01) * SPEED_OF_LIGHT_M_S / 1000
    column = run.reference.sats.index(f"I{int(navic.PRN_01):02d}")
    assert code_m == pytest.approx(run.reference.values["C9A"][0, column], abs=1e-3)


def test_galileo_health_and_both_clocks_survive():
    run = week_end_run()
    first = next(found for found in run.navigation.ephemerides if found.sat[0] == "E")
    first = replace(first, toe_s=run.reference.time_s[0] - 60, accuracy_m=3.12)
    sent = [
        replace(first, clock_is_e5b=False, health=0b000_101_000),
        replace(first, clock_is_e5b=True, health=0b011_000_100, group_delay_e5b_s=2.0**-30),
    ]
    stream = [ephemeris_message(found, found.toe_s) for found in sent]
    _, navigation, _ = decode([*stream, *rtcm_epochs(run, ephemerides=False)])
    for found, expected in zip(navigation.ephemerides, sent, strict=True):
        for name in ("health", "clock_is_e5b", "accuracy_m", "toe_s"):
            assert asdict(found)[name] == pytest.approx(asdict(expected)[name], rel=1e-12)
    assert navigation.ephemerides[1].group_delay_e5b_s == 2.0**-30


@pytest.mark.parametrize("change", [{"crs_m": 5000.0}, {"toe_s": 1.4e9 + 1}])
def test_an_ephemeris_that_does_not_fit_is_refused(change):
    ephemeris = replace(week_end_run().navigation.ephemerides[0], **change)
    with pytest.raises(InputError, match="does not fit"):
        ephemeris_message(ephemeris, ephemeris.toe_s)


def crowded_block(epochs=6):
    """More cells than one message holds."""
    sats = tuple(f"G{prn:02d}" for prn in range(1, 31))
    code_m = 2e7 + 1e5 * np.arange(30) + np.zeros((epochs, 1))
    values = {f"C{signal}": code_m + 3 * k for k, signal in enumerate(["1C", "2W", "5Q"])}
    values |= {"L1C": code_m / 0.190293672798365 + 40.25, "D1C": np.full_like(code_m, -812.5)}
    time_s = WEEK * 604800.0 + 30 * np.arange(epochs)
    site = week_end_run().reference.site
    return Observations(site, time_s, sats, values, {"L1C": np.zeros(code_m.shape, bool)})


def test_a_crowded_epoch_is_split_over_messages():
    block = crowded_block()
    found, _, counts = decode(RtcmEncoder(Navigation()).encode(block), week=WEEK, kinds="CLD")
    assert counts.messages["RTCM 1077"] == 2 * len(block)
    assert_same(found, block, 1e-3)


def test_lost_lock_arrives_even_twice_in_a_row():
    block = crowded_block()
    block.lost_lock["L1C"][[2, 3, 5], [7, 7, 20]] = True
    found, _, _ = decode(RtcmEncoder(Navigation()).encode(block), week=WEEK)
    np.testing.assert_array_equal(found.lost_lock["L1C"], block.lost_lock["L1C"])


def test_a_slip_in_an_epoch_that_was_lost_on_the_way_is_still_flagged():
    block = crowded_block()
    block.lost_lock["L1C"][3, 7] = True
    epochs = RtcmEncoder(Navigation()).encode(block)
    found, _, _ = decode([epochs[0], epochs[5]], week=WEEK)
    assert np.argwhere(found.lost_lock["L1C"]).tolist() == [[1, 7]]
