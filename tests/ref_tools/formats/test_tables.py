import contextlib
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ref_tools.errors import InputError
from ref_tools.formats.tables import parse_table, read_table, text_lines, write_table


def values(tmp_path, content):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return [(row.text("name"), row.number("height_m")) for row in read_table(path, ["height_m"])]


@pytest.mark.parametrize(
    "content",
    [
        "name,height_m\nTromsø,1234.5\n",
        "\ufeffname,height_m\r\nTromsø,1234.5",
        "name,height_m\rTromsø,1234.5\r",
        "name\theight_m\r\nTromsø\t1234.5\r\n".encode("utf-16"),
        "name,height_m\nTromsø,1234.5\n".encode("cp1252"),
        "sep=;\nname;height_m\nTromsø;1234,5\n",
        "name;height_m\nTromsø;1.234,5\n",
        "name;height_m\nTromsø;1\u202f234,5\n",
        'name,height_m\n"Tromsø","1,234.5"\n',
        "Heights, 2024,,\n\n Name , Height M ,\n,,\n# a note\n Tromsø , 1234.5 ,\n\n",
        "name,height_m\nname,height_m\nTromsø,1234.5\n\x1a",
    ],
)
def test_spreadsheet_forms_give_the_same_values(tmp_path, content):
    assert values(tmp_path, content) == [("Tromsø", 1234.5)]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("name,width_m\na,1\n", r"no header line with the column\(s\) height_m"),
        ("height_m,Height_m\n1,2\n", "line 1: has two columns"),
        ("name,height_m\n\na,tall\n", "line 3: height_m is 'tall'"),
        ("name,height_m\na,inf\n", "not a number"),
        ("name,height_m\na,\n", "line 2: height_m is empty"),
        ('name,height_m\na,"1,234"\n', "reads two ways"),
        ("width_m;height_m\n2,5;1.234\n", "height_m is '1.234', which reads two ways"),
        ("name,height_m\na,1,5\n", "line 2: has 3 cells"),
        ("name,height_m\n" + "x" * 70_000, "line 2: is longer than"),
    ],
    ids=range(9),
)
def test_errors_name_the_line_and_the_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        values(tmp_path, content)


@given(
    st.text("ab\u00e9\r\n", max_size=20), st.sampled_from(["utf-8", "utf-16"]), st.integers(1, 5)
)
def test_lines_do_not_depend_on_chunking(text, encoding, size):
    data = (text + "z").encode(encoding)
    chunks = [data[start : start + size] for start in range(0, len(data), size)]
    assert list(text_lines(chunks, "a")) == (text + "z").splitlines()


@given(st.text('a1,;."\t\n\x00 #-e', max_size=60))
def test_any_text_gives_finite_numbers_or_an_input_error(text):
    with contextlib.suppress(InputError):
        for row in parse_table(("a\n" + text).split("\n"), "a.csv", ["a"]):
            assert math.isfinite(row.number("a", 0))


def test_written_text_cannot_become_a_formula(tmp_path):
    path = tmp_path / "out.csv"
    write_table(path, {"station": "", "delay_m": ".2f"}, [("=1+1", -1.0), ("a,b", math.nan)])
    assert path.read_text() == 'station,delay_m\n\'=1+1,-1.00\n"a,b",\n'
