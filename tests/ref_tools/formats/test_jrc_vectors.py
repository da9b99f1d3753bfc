import contextlib
import tempfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ref_tools.errors import InputError
from ref_tools.formats.jrc_vectors import read_vectors
from ref_tools.models.nequick.rays import slant_tecu

SAMPLE = "140 0.3 4e-3\n1 8 73 21 20 83 0 36e6 55.5\n2 20.5 73 21 20 55 29 36e6\n"


def read(text, encoding="utf-8"):
    with tempfile.NamedTemporaryFile(buffering=0) as file:
        file.write(text.encode(encoding))
        return read_vectors(file.name)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (SAMPLE, "utf-8"),
        (SAMPLE.replace("\n", " \r\n\r\n").replace(" ", "\t"), "utf-16"),
        ("# Sürat\n" + SAMPLE.replace("e", "D").rstrip(), "latin-1"),
    ],
)
def test_longitude_comes_first_and_the_expected_value_is_optional(text, encoding):
    coefficients, rays, expected_tecu = read(text, encoding)
    assert coefficients == (140, 0.3, 0.004)
    assert np.array(rays[1:].satellite).ravel().tolist() == [29, 55, 36e6]
    assert (rays.month[1], rays.ut_h[1], rays.receiver.latitude_deg[1]) == (2, 20.5, 21)
    np.testing.assert_array_equal(expected_tecu, [55.5, np.nan])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("140 0 0\n", "no rays"),
        (SAMPLE.replace("140", "nan"), "line 1: .*three finite"),
        (SAMPLE.replace("20.5", "20,5"), "line 3: '20,5' is not a number"),
        (SAMPLE.replace("20.5", ""), "line 3: expected 8 or 9 numbers"),
        (SAMPLE.replace("20.5", "NaN"), "line 3: a value is not a finite"),
        (SAMPLE.replace("83", "-100"), "line 2: the ray passes through the Earth"),
    ],
)
def test_bad_input_names_its_line(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@given(st.integers(0, len(SAMPLE)), st.integers(0, 5), st.text("0123456789 -.e\n", max_size=5))
def test_any_edit_gives_finite_tec_or_an_input_error(start, length, text):
    with contextlib.suppress(InputError):
        vectors = read(SAMPLE[:start] + text + SAMPLE[start + length :])
        assert np.isfinite(slant_tecu(vectors.coefficients, vectors.rays)).all()
