import bz2
import gzip
import os
import threading

import hatanaka
import ncompress
import pytest

from ref_tools.errors import InputError
from ref_tools.formats import compression
from tests.support.rinex import assert_same, made_up, observation_text, read_all, saved

CLEAN = made_up(epochs=30)
TEXT = observation_text(CLEAN, 3.05).encode()
PACKERS = {
    "gzip": gzip.compress,
    "gzip in two members": lambda data: gzip.compress(data[:999]) + gzip.compress(data[999:]),
    "compress": ncompress.compress,
    "bzip2": bz2.compress,
    "hatanaka": hatanaka.rnx2crx,
    "hatanaka, crlf": lambda data: hatanaka.rnx2crx(data).replace(b"\n", b"\r\n"),
    "hatanaka, byte-order mark": lambda data: b"\xef\xbb\xbf" + hatanaka.rnx2crx(data),
    "hatanaka, blank first line": lambda data: b"\n" + hatanaka.rnx2crx(data),
    "hatanaka, gzip": lambda data: gzip.compress(hatanaka.rnx2crx(data)),
    "hatanaka, compress": lambda data: ncompress.compress(hatanaka.rnx2crx(data)),
}


@pytest.mark.parametrize("version", [2.11, 3.05])
@pytest.mark.parametrize("packer", PACKERS)
def test_packing_is_recognised_by_content(packer, version, tmp_path, caplog):
    packed = PACKERS[packer](observation_text(CLEAN, version).encode())
    assert_same(read_all(saved(tmp_path, packed, "MISLEADING.Txt.GZ")), CLEAN)
    assert not caplog.records


@pytest.mark.parametrize("share", [0.5, 0.731, 0.99])
@pytest.mark.parametrize("packer", ["gzip", "compress", "hatanaka", "hatanaka, gzip"])
def test_a_cut_download_gives_what_it_holds(packer, share, tmp_path, caplog):
    packed = PACKERS[packer](TEXT)
    found = read_all(saved(tmp_path, packed[: int(share * len(packed))]))
    assert share * len(CLEAN) - 4 < len(found) < len(CLEAN)
    assert_same(found, CLEAN.epochs(slice(len(found))))
    (message,) = caplog.messages
    assert "cut short" in message


def test_damaged_compact_rinex_keeps_the_epochs_before_the_damage(tmp_path, caplog):
    lines = hatanaka.rnx2crx(TEXT).splitlines(keepends=True)
    del lines[7 + 16 * 10]  # the eleventh epoch's own line
    assert_same(read_all(saved(tmp_path, b"".join(lines))), CLEAN.epochs(slice(10)))
    assert "damaged Compact RINEX" in caplog.text


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(TEXT)[:-8] + bytes(8), "damaged"),
        (b"\x1f\x9d\x90" + b"\xff" * 50, "damaged"),
        (b"PK\x03\x04" + bytes(50), "packed with zip"),
    ],
    ids=["checksum", "compress", "zip"],
)
def test_unusable_packing_is_refused(content, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read_all(saved(tmp_path, content))


@pytest.mark.parametrize("pack", [gzip.compress, ncompress.compress])
def test_a_compression_bomb_is_refused(pack, tmp_path):
    path = saved(tmp_path, pack(bytes(40 << 20)))
    with pytest.raises(InputError, match="over 200 times its size"):
        sum(map(len, compression.unpacked_chunks(path)))


def test_the_unpacked_size_is_limited(tmp_path, monkeypatch):
    monkeypatch.setattr(compression, "MAX_UNPACKED_BYTES", len(TEXT) - 1)
    with pytest.raises(InputError, match="the limit for one file"):
        read_all(saved(tmp_path, gzip.compress(TEXT)))


def test_a_pipe_can_be_one_of_the_files(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    late = gzip.compress(observation_text(CLEAN.epochs(slice(10, None)), 3.05).encode())
    threading.Thread(target=pipe.write_bytes, args=[late], daemon=True).start()
    early = saved(tmp_path, observation_text(CLEAN.epochs(slice(10)), 2.11))
    assert_same(read_all([pipe, early]), CLEAN)
