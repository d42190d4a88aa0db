"""Random operations give the same results as on an ordinary directory, and stay readable."""

import pytest

from model.runner import Model


@pytest.mark.parametrize("seed", range(6))
def test_every_remembered_moment_reads_back(volume, scratch, seed):
    Model(volume, scratch / "reference", seed).run(
        rounds=4, moments_per_round=5, steps_per_moment=25)


def test_the_moment_after_every_single_operation_reads_back(volume, scratch):
    Model(volume, scratch / "reference", seed=100).run(
        rounds=2, moments_per_round=40, steps_per_moment=1)


@pytest.mark.soak
@pytest.mark.timeout(1800)
@pytest.mark.parametrize("seed", range(1000, 1020))
def test_long_histories_read_back(volume, scratch, seed):
    Model(volume, scratch / "reference", seed).run(
        rounds=12, moments_per_round=6, steps_per_moment=80)
