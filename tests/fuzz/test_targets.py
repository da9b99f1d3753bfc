"""Keeps the fuzz targets in step with the parsers, without needing atheris."""

import pytest

from tests.fuzz.targets import TARGETS


@pytest.mark.parametrize("name", TARGETS)
def test_the_target_s_own_checks_hold_on_its_seeds_whole_and_cut(name):
    target, seeds = TARGETS[name]
    assert seeds
    for seed in seeds:
        for length in (len(seed), len(seed) - 3, len(seed) // 2, 0):
            target(seed[:length])
