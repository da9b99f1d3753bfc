import numpy as np
import pytest

from ref_tools.errors import InputError
from ref_tools.gnss.observations import Observations, Site
from ref_tools.gnss.signals import choose_pairs, dual_frequency, parse_signals, single_frequency


def block(sats, **values):
    tables = {code: np.zeros((1, len(sats))) + value for code, value in values.items()}
    return Observations(Site(), np.zeros(1), sats, tables, {})


def test_p_code_is_preferred_only_where_it_is_filled():
    others = {"C1C": 1, "L1C": 1, "C2W": 1, "L2W": 1}
    assert str(choose_pairs(block(("G01", "G02"), C1W=1, **others))["G"]) == "G:C1W,C2W"
    for mostly_empty in (np.nan, [1, np.nan]):
        assert (
            str(choose_pairs(block(("G01", "G02"), C1W=mostly_empty, **others))["G"]) == "G:C1C,C2W"
        )


def test_an_override_wins_in_either_order_and_case():
    full = block(("G01",), C1C=1, L1C=1, C2W=1, L2W=1, C5Q=1, L5Q=1)
    pair = choose_pairs(full, parse_signals(["g:c5q, c1c"]))["G"]
    assert (pair.first_code, pair.second_code, pair.second_phase) == ("C1C", "C5Q", "L5Q")


@pytest.mark.parametrize("text", ["C1C,C2W", "R:C1C,C2C", "G:C1C,C1W", "G:C1C,C9A", "G:L1C,L2W"])
def test_bad_overrides_are_refused(text):
    with pytest.raises(InputError, match="signals"):
        parse_signals([text])


def test_navic_l5_is_the_longer_range():
    navic = block(("I02",), C5C=3.6e7 + 1, C9C=3.6e7, L5C=1, L9C=1)
    assert dual_frequency(navic, choose_pairs(navic)).code_tecu == pytest.approx(4.4192, abs=1e-4)


def test_a_rover_gets_its_own_band_alone():
    mixed = block(
        ("G01", "I02"), C1C=[1, np.nan], C2W=[2, np.nan], C5A=[np.nan, 5], C9A=[np.nan, 9]
    )
    single = single_frequency(mixed)
    assert single.code_m.tolist() == [[1, 5]]
    assert single.frequency_hz.tolist() == [1575.42e6, 1176.45e6]
