import pytest

from ref_tools.errors import InputError
from ref_tools.formats.toml_file import MAX_TOML_BYTES, read_toml, refuse_unknown_keys


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_windows_editors(tmp_path, encoding):
    path = tmp_path / "a.toml"
    path.write_bytes('version = 1\r\nname = "Tromsø"\r\n'.encode(encoding))
    assert read_toml(path, version=1) == {"name": "Tromsø"}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a = 1\npassword = \u201csecret\u201d", "line 2: .*curly quotes"),
        ('password = "C:\\secret"', "line 1: .*single quotes"),
        ("version = 2", "has version 2.*upgrade"),
        ('version = "1"', "whole number"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("#" * (MAX_TOML_BYTES + 1), "too large"),
    ],
    ids=range(6),
)
def test_errors_name_the_cause_and_quote_no_value(tmp_path, text, cause):
    path = tmp_path / "a.toml"
    path.write_bytes(text.encode())
    with pytest.raises(InputError, match=cause) as raised:
        read_toml(path, version=1)
    assert "secret" not in raised.value.cause


def test_a_misspelt_key_gets_a_suggestion():
    with pytest.raises(InputError, match=r"'intervall' in \[station\]; did you mean 'interval'"):
        refuse_unknown_keys({"intervall": 1}, ["interval", "method"], "a.toml", "station")
