import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rover_fw.app import Application
from rover_fw.config_file import parse_config
from rover_fw.loop import QUIET_MS, Loop
from rover_fw.sentences import sentence
from tests.support.boards import SKY, epoch, fields_of
from tests.support.packets import ALPHA, BETA, KEY, TIME_S, surat_packet
from wire_format.codec import encode
from wire_format.device.framing import frame
from wire_format.packet import KlobucharSet

KLOBUCHAR = "klobuchar_gps = " + " ".join(map(str, ALPHA + BETA))
FRAME = frame(encode(surat_packet()))


def answer(text, link=FRAME, settings=KLOBUCHAR, key=None):
    output = bytearray()
    application = Application(parse_config(settings), output.extend, key)
    application.feed_link(link)
    application.reader.feed(text)
    application.reader.end_epoch()
    return fields_of(output), application


def kinds(sentences):
    return [fields[0] for fields in sentences]


def test_an_epoch_gives_a_sentence_per_satellite_the_shift_and_the_gga():
    sentences, application = answer(epoch())
    assert kinds(sentences) == ["PIOND"] * 5 + ["PIONP", "GNGGA"]
    delay_m, sigma_m, _ = application.rover.correct(*SKY[0])
    assert sentences[0][1:] == [
        *("2400", "30000.00", "G05", "1"),
        *(f"{delay_m:.4f}", f"{sigma_m:.4f}", "refined"),
    ]
    assert float(sentences[-1][9]) == pytest.approx(50 + float(sentences[-2][5]), abs=0.002)


def test_the_delay_is_at_the_band_that_the_receiver_names():
    bare = epoch(sky=[])
    l5, s = (answer(bare + sentence(f"GIGSV,1,1,01,03,40,100,,{id}"))[0][0] for id in (1, 2))
    assert float(s[5]) / float(l5[5]) == pytest.approx((1176.45 / 2492.028) ** 2, abs=1e-5)


def test_a_module_that_applied_nothing_is_too_high():
    up_m = float(answer(epoch(), settings="module_model = none")[0][-2][5])
    assert -40 < up_m < -10


@pytest.mark.parametrize(
    "changes",
    [
        *({"text": epoch(quality=quality)} for quality in (2, 4, 5, 6)),
        {"settings": KLOBUCHAR + "\nmodule_model = measured"},
        {"settings": ""},
        {"link": b""},
        {"text": epoch(sky=SKY[:3])},
    ],
    ids=["SBAS", "RTK", "float", "reckoned", "dual", "no Klobuchar", "no packet", "three"],
)
def test_fixes_that_are_left_alone(changes):
    sentences, _ = answer(**{"text": epoch(), **changes})
    assert "PIONP" not in kinds(sentences)
    assert sentences[-1] == fields_of(changes.get("text", epoch()))[1]


def test_klobuchar_comes_from_the_config_or_the_stream():
    relayed = frame(encode(surat_packet(klobuchar=(KlobucharSet("G", ALPHA, BETA),))))
    text = epoch() + epoch(TIME_S + 3600)
    from_stream, from_config = answer(text, relayed, "")[0], answer(text)[0]
    assert from_stream == from_config
    assert from_stream[-2][-1] == "klobuchar"
    assert answer(text, settings="")[0][-2][-1] == "none"


def test_with_a_key_refusals_are_counted_by_reason():
    signed, forged = (frame(encode(surat_packet(), key)) for key in (KEY, KEY[::-1]))
    counters = answer(epoch(), FRAME + forged + signed + signed + b"junk\0", key=KEY)[1].counters()
    for name in ("unsigned", "forged", "accepted", "replayed"):
        assert counters[f"packets_{name}"] == 1
    assert (counters["frames"], counters["bad_frames"]) == (4, 1)


def test_after_hours_without_a_fix_the_newest_packet_is_used():
    _, application = answer(epoch())
    for number in range(1, 40):
        application.feed_link(frame(encode(surat_packet(time_s=TIME_S + 300 * number))))
    sentences = bytearray()
    application.write = sentences.extend
    application.reader.feed(epoch(TIME_S + 300 * 39))
    application.reader.end_epoch()
    assert fields_of(sentences)[0][-1] == "refined"


_odd = st.sampled_from(["", "-1", "nan", "inf", "1e99", "9" * 30, "é", ".", "90", "0", "-0.0"])


@given(st.lists(st.tuples(st.integers(0, 999), _odd | st.text("0123456789.-A", max_size=8))))
def test_no_field_with_a_good_checksum_stops_the_application(changes):
    sentences = fields_of(epoch())
    for place, value in changes:
        fields = sentences[place % len(sentences)]
        fields[1 + place // len(sentences) % (len(fields) - 1)] = value
    text = b"".join(sentence(",".join(fields)) for fields in sentences)
    output, _ = answer(text + epoch(TIME_S + 30))
    assert kinds(output)[-1] == "GNGGA"
    assert not any(
        field in ("nan", "inf")
        for fields in output[:-1]
        if fields[0] != "GNGGA"
        for field in fields
    )


def test_the_loop_feeds_the_watchdog_and_ends_an_epoch_when_the_line_rests():
    output, meals = bytearray(), []
    application = Application(parse_config("status_s = 2"), output.extend)
    loop = Loop(application, io.BytesIO(epoch()), io.BytesIO(FRAME), lambda: meals.append(1))
    start_ms = 2**30 - 10  # about to wrap
    while loop.step(start_ms):
        pass
    loop.step((start_ms + QUIET_MS - 1) % 2**30)
    assert not output
    loop.step((start_ms + QUIET_MS) % 2**30)
    assert kinds(fields_of(output)) == ["PIOND"] * 5 + ["GNGGA"]
    loop.step((start_ms + 2000) % 2**30)
    assert ["PIONS", "packets_accepted", "1"] in fields_of(output)
    assert len(meals) > 4


def test_a_failing_link_is_reported_and_the_receiver_goes_on():
    class Broken:
        def read(self, _size):
            raise OSError("cable, $cut*")

    output = bytearray()
    application = Application(parse_config(""), output.extend)
    assert Loop(application, io.BytesIO(epoch()), Broken(), lambda: None).step(0)
    assert fields_of(output) == [["PIONX", "cable cut"]]
    assert application.counters()["link_errors"] == 1
