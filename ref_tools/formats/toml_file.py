"""TOML files as Windows editors save them, and checks that name the key at fault."""

import difflib
import re
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from ref_tools.errors import InputError
from ref_tools.files import StrPath, decode_text

MAX_TOML_BYTES = 1 << 20


def read_toml(path: StrPath, version: int | None = None) -> dict[str, Any]:
    """With `version`, the file's own `version` key (1 if absent) is checked and taken out."""
    with Path(path).open("rb") as file:
        data = file.read(MAX_TOML_BYTES + 1)
    if len(data) > MAX_TOML_BYTES:
        raise InputError(f"is over {MAX_TOML_BYTES >> 20} MB, too large for a TOML file", path)
    text = decode_text(data).rstrip("\x1a")  # DOS editors end a file with Ctrl-Z
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise _syntax_error(str(error), text, path) from None
    except RecursionError:
        raise InputError("is nested too deeply", path) from None
    if version is not None:
        found = table.pop("version", 1)
        if type(found) is not int or found < 1:
            raise InputError(f"version must be a whole number from 1, not {found!r}", path)
        if found > version:
            raise InputError(
                f"has version {found}, and this Ionocast reads up to {version}: upgrade it", path
            )
    return table


def refuse_unknown_keys(
    table: Mapping[str, Any], known: Collection[str], path: StrPath | None, section: str = ""
) -> None:
    """A misspelt key must not silently leave a default in force."""
    for key in table:
        if key not in known:
            close = difflib.get_close_matches(key.lower(), list(known), n=1)
            hint = f"did you mean {close[0]!r}?" if close else f"known: {', '.join(known)}"
            place = f" in [{section}]" if section else ""
            raise InputError(f"unknown key {key!r}{place}; {hint}", path)


def _syntax_error(message: str, text: str, path: StrPath) -> InputError:
    """The line itself is never quoted: it may hold a password."""
    place = re.search(r" \(at line (\d+), column \d+\)", message)
    if not place:
        return InputError(f"not valid TOML: {message}", path)
    line = text.split("\n")[int(place[1]) - 1]
    hint = ""
    if re.search("[\u2018\u2019\u201c\u201d]", line):
        hint = "; replace the curly quotes with straight ones"
    elif "\u00a0" in line:
        hint = "; replace the no-break space with a plain one"
    elif "\\" in line:
        hint = "; put a Windows path in 'single quotes'"
    return InputError(f"not valid TOML: {message[: place.start()]}{hint}", path, int(place[1]))
