import inspect
import re
from pathlib import Path

import pytest

import ionocast

PAGE = (Path(__file__).parents[2] / "docs/api.md").read_text(encoding="utf-8")
FIRST_CELLS = " ".join(re.findall(r"^\| (`.*?`) \|", PAGE, flags=re.MULTILINE))
DOCUMENTED = dict(re.findall(r"`(\w+)(?:\((.*?)\))?`", FIRST_CELLS))


def test_the_page_and_the_package_list_the_same_names():
    assert {*DOCUMENTED, "InputError", "PacketError", "Navigation"} == set(ionocast.__all__)
    assert not hasattr(ionocast, "Orbits")


@pytest.mark.parametrize("name", [name for name in DOCUMENTED if DOCUMENTED[name]])
def test_documented_arguments_exist(name):
    documented = [argument.split("=")[0] for argument in DOCUMENTED[name].split(", ")]
    actual = list(inspect.signature(getattr(ionocast, name)).parameters)
    assert set(documented) <= set(actual)
    if name.islower():
        assert [argument for argument in actual if argument in documented] == documented


def test_the_example_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", PAGE, flags=re.DOTALL)[1], {})
    refined_m, klobuchar_m = map(float, capsys.readouterr().out.split())
    assert refined_m < klobuchar_m
    assert len(ionocast.read_packets("packets.cbor")) == 13
