"""A file's content in chunks, unpacked if its first bytes say gzip, bzip2 or Unix compress."""

import io
import os
import tempfile
import zlib
from collections.abc import Generator, Iterable, Iterator
from functools import partial
from itertools import chain
from typing import IO

from ref_tools.errors import InputError
from ref_tools.files import StrPath
from ref_tools.formats.notes import Notes

CHUNK_BYTES = 4 << 20
MAX_UNPACKED_BYTES = 16 << 30  # a day of every constellation at 1 Hz is about 2 GiB
MAX_EXPANSION = 200  # recordings reach about 10, a compression bomb 1,000 or more
_ALWAYS_ALLOWED_BYTES = 32 << 20

_GZIP, _COMPRESS = b"\x1f\x8b", b"\x1f\x9d"
_ARCHIVES = {b"PK\x03\x04": "zip", b"\xfd7zXZ": "xz", b"7z\xbc\xaf": "7z", b"(\xb5/\xfd": "zstd"}


def unpacked_chunks(path: StrPath, notes: Notes | None = None) -> Generator[bytes]:
    """Reads the file once, so pipes work. Without `notes`, a cut is reported at the end."""
    own_notes = notes or Notes(path)
    with open(path, "rb") as file:
        chunks = within_size_limit(_unpack(file, own_notes), path)
        first = next(chunks, b"")
        if first.startswith((_GZIP, _COMPRESS)):  # as some servers and browsers leave a .gz or a .Z
            with tempfile.TemporaryFile() as inner:
                inner.writelines(chain([first], chunks))
                inner.seek(0)
                yield from within_size_limit(_unpack(inner, own_notes), path)
        elif first:
            yield first
            del first
            yield from chunks
    if notes is None:
        own_notes.report()


def within_size_limit(chunks: Iterable[bytes], path: StrPath) -> Iterator[bytes]:
    limit = _SizeLimit(path)
    for chunk in chunks:
        limit.count(chunk)
        yield chunk


class _SizeLimit:
    def __init__(self, path: StrPath) -> None:
        self._path = path
        self._total_bytes = 0
        # A pipe has no size to compare with.
        self._packed_bytes = os.path.getsize(path) if os.path.isfile(path) else MAX_UNPACKED_BYTES

    def count(self, chunk: bytes) -> None:
        self._total_bytes += len(chunk)
        if self._total_bytes > MAX_UNPACKED_BYTES:
            cause = f"holds over {MAX_UNPACKED_BYTES >> 30} GiB, the limit for one file"
            raise InputError(cause, self._path)
        if self._total_bytes > max(_ALWAYS_ALLOWED_BYTES, MAX_EXPANSION * self._packed_bytes):
            cause = f"unpacks to over {MAX_EXPANSION} times its size, the limit for a packed file"
            raise InputError(cause, self._path)


def _unpack(file: io.BufferedReader | io.BufferedRandom, notes: Notes) -> Iterator[bytes]:
    magic = file.peek(8)
    for start, name in _ARCHIVES.items():
        if magic.startswith(start):
            raise InputError(f"is packed with {name}: unpack it first", notes.path)
    if magic.startswith(_GZIP):
        import gzip

        return _read_stream(gzip.GzipFile(fileobj=file), notes)
    if magic.startswith(b"BZh") and magic[4:8] == b"1AY&":
        import bz2

        return _read_stream(bz2.BZ2File(file), notes)
    if magic.startswith(_COMPRESS):
        return _uncompress(file, notes.path)
    return iter(partial(file.read, CHUNK_BYTES), b"")


def _read_stream(stream: io.BufferedIOBase, notes: Notes) -> Iterator[bytes]:
    # read() would lose what it has unpacked when it meets a cut; read1() does not.
    chunk = bytearray()
    try:
        while piece := stream.read1(1 << 16):
            chunk += piece
            if len(chunk) >= CHUNK_BYTES:
                yield bytes(chunk)
                chunk.clear()
    except EOFError:
        notes.cut_short()
    except (OSError, zlib.error) as error:
        if not str(error).startswith("Not a gzipped file"):
            raise InputError(f"the packed data is damaged ({error})", notes.path) from None
        notes.add("runs of stray bytes after the packed data skipped")
    if chunk:
        yield bytes(chunk)


class _LimitedWriter:
    def __init__(self, file: IO[bytes], path: StrPath) -> None:
        self._file = file
        self._limit = _SizeLimit(path)

    def write(self, data: bytes) -> int:
        self._limit.count(data)
        return self._file.write(data)


def _uncompress(file: IO[bytes], path: StrPath) -> Iterator[bytes]:
    import ncompress

    # The library only pushes its output, so it goes through a scratch file, not memory.
    with tempfile.TemporaryFile() as scratch:
        try:
            ncompress.decompress(file, _LimitedWriter(scratch, path))
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"the packed data is damaged ({error})", path) from None
        scratch.seek(0)
        yield from iter(partial(scratch.read, CHUNK_BYTES), b"")
