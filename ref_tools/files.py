"""Outputs that appear whole or not at all, and text input as editors save it."""

import codecs
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ref_tools.errors import InputError

StrPath = str | os.PathLike[str]


@contextmanager
def atomic_path(path: StrPath) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` if the block ends without an error."""
    target = Path(path)
    if target.is_dir():
        raise InputError("is a folder, and the output must be a file", target)
    if target.exists() and not target.is_file():
        yield target  # a pipe or a device must not be replaced
        return
    target = target.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_name(f".{os.getpid()}.part.{target.name}")
    try:
        yield scratch
        with scratch.open("r+b") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def write_atomically(path: StrPath, content: str | bytes) -> None:
    with atomic_path(path) as scratch:
        scratch.write_bytes(content.encode() if isinstance(content, str) else content)


def refuse_overwriting(inputs: Iterable[StrPath], outputs: Iterable[StrPath | None]) -> None:
    taken = dict.fromkeys((Path(path).resolve() for path in inputs), "an input")
    for path in (Path(output) for output in outputs if output is not None):
        if path.resolve() in taken and (path.is_file() or not path.exists()):
            raise InputError(f"is also {taken[path.resolve()]}, and would be overwritten", path)
        taken[path.resolve()] = "the other output"


def decode_text(data: bytes) -> str:
    """Honour a byte-order mark; otherwise UTF-8, then Windows-1252. Line ends become LF."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", errors="replace")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")
