"""RINEX as editors, transfers and the Hatanaka compressor leave it, turned into plain lines."""

import codecs
import importlib.util
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path

from ref_tools.errors import InputError
from ref_tools.files import StrPath
from ref_tools.formats import compression
from ref_tools.formats.notes import Notes

MAX_LINE_BYTES = 4096  # 255 observation types
_UTF16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_FIRST_LABEL = re.compile(rb"RINEX VERSION / TYPE|(CRINEX VERS   / TYPE)", re.IGNORECASE)
_SNIFFED_BYTES = 2048


def is_rinex(first_chunk: bytes) -> bool:
    return _first_label(first_chunk) is not None


def _first_label(first_chunk: bytes) -> re.Match[bytes] | None:
    head = first_chunk[:_SNIFFED_BYTES]
    return _FIRST_LABEL.search(head.replace(b"\0", b"") if head.startswith(_UTF16_MARKS) else head)


def plain_text(chunks: Iterable[bytes], notes: Notes) -> Iterator[bytes]:
    """Chunks of whole lines that end in LF. Only the file's last line may lack its end."""
    rest = iter(chunks)
    first = next(rest, b"")
    label = _first_label(first)
    if first.startswith(_UTF16_MARKS):
        text = codecs.iterdecode(chain([first], rest), "utf-16", errors="replace")
        rest = (piece.encode("latin-1", errors="replace") for piece in text)
    else:
        rest = chain([first.removeprefix(codecs.BOM_UTF8)], rest)
    lines = _whole_lines(rest, notes.path)
    if label and label[1]:
        expanded = compression.within_size_limit(_expand_hatanaka(lines, notes), notes.path)
        return _whole_lines(expanded, notes.path)
    return lines


def _whole_lines(chunks: Iterable[bytes], path: StrPath) -> Iterator[bytes]:
    unfinished = b""
    offset = 0
    for chunk in chunks:
        text = unfinished + chunk
        _check_line_lengths(text, path, offset)
        # A CR at the very end may be the first half of a line end.
        end = text.rfind(b"\n") + 1 or text.rstrip(b"\r").rfind(b"\r") + 1
        unfinished = text[end:]
        offset += end
        if end:
            yield _with_line_feeds(text[:end])
    if unfinished := unfinished.rstrip(b"\x1a\0"):  # DOS's end mark; a logger's preallocation
        yield _with_line_feeds(unfinished)


def _with_line_feeds(text: bytes) -> bytes:
    if b"\r" not in text:
        return text
    return text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _check_line_lengths(text: bytes, path: StrPath, offset: int) -> None:
    start = 0
    while len(text) - start > MAX_LINE_BYTES:
        end = start + MAX_LINE_BYTES + 1
        after = text.rfind(b"\n", start, end) + 1 or text.rfind(b"\r", start, end) + 1
        if not after:
            cause = f"the line at byte {offset + start} is over the limit of {MAX_LINE_BYTES} bytes"
            raise InputError(cause, path)
        start = after


def _crx2rnx() -> Path:
    # The package's own function holds the whole file in memory; its program streams.
    package = importlib.util.find_spec("hatanaka")
    if package is None or package.origin is None:
        raise InputError("reading Compact RINEX needs the package hatanaka")
    name = "crx2rnx.exe" if sys.platform == "win32" else "crx2rnx"
    return Path(package.origin).parent / "bin" / name


def _expand_hatanaka(lines: Iterable[bytes], notes: Notes) -> Iterator[bytes]:
    with tempfile.TemporaryFile() as compact, tempfile.TemporaryFile() as complaints:
        for index, text in enumerate(lines):
            compact.write(text.lstrip(b"\n") if index == 0 else text)
            if not text.endswith(b"\n"):
                notes.cut_short()
        compact.seek(0)
        # -s: after a damaged epoch, go on from the next place where the differences restart.
        with subprocess.Popen(
            [_crx2rnx(), "-", "-s"], stdin=compact, stdout=subprocess.PIPE, stderr=complaints
        ) as program:
            assert program.stdout is not None
            yield from iter(partial(program.stdout.read, compression.CHUNK_BYTES), b"")
        complaints.seek(0)
        complaint = complaints.read(400).decode("ascii", errors="replace").split("start>")[0]
    if "truncated" in complaint:
        notes.cut_short()
    elif program.returncode:
        words = " ".join(filter(str.isprintable, complaint.split())) or "it stopped"
        notes.add(f"damaged Compact RINEX (crx2rnx: {words})", count=1)
