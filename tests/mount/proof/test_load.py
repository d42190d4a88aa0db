"""Eight processes of mixed operations, amid snapshots, restores, merges, packing and pruning."""

import contextlib
import os
import statistics

import pytest

import load
from harness import KIB, PATIENCE, wait_until
from plain.in_place import InPlace

SOAK_SECONDS = float(os.environ.get("SOAK_SECONDS", 20 * 60))
RACE_SECONDS = SOAK_SECONDS / 8


@pytest.fixture(autouse=True)
def races_are_reported(scratch, monkeypatch):
    """Where the other sanitizers report, so that a report fails the test."""
    log_path = os.environ["ASAN_OPTIONS"].rsplit(":", 1)[-1]
    monkeypatch.setenv("TSAN_OPTIONS", f"{os.environ.get('TSAN_OPTIONS', '')}:{log_path}")


def held(pid):
    """Its descriptors, but for the bounded cache through which it asks programs' names."""
    return [target for target in load.descriptors(pid) if not target.startswith("/proc/")]


def endure(volume, seconds):
    """Applies the load, checks all that it leaves, and returns the samples of the daemon."""
    volume.mount()
    pid = volume.daemon.pid
    idle = held(pid)
    counts, files, samples = load.apply_load(volume, seconds)

    # Once all is packed no segment stays open, so the daemon holds what it held at first.
    volume.run("pack", volume.path)
    with contextlib.suppress(AssertionError):
        wait_until(lambda: len(held(pid)) <= len(idle))
    assert len(held(pid)) <= len(idle), (held(pid), idle)
    assert volume.status()["warnings"] == []
    volume.run("check", volume.path)
    volume.remount()
    assert [path for path, data in files.items() if path.read_bytes() != data] == []
    assert load.check_journal(volume.path / "common/journal") == counts["record"]
    return samples


def test_a_short_load(new_volume):
    endure(new_volume(), 3)


@pytest.mark.soak
@pytest.mark.timeout(RACE_SECONDS + 10 * PATIENCE)
def test_a_load_has_no_races(new_volume):
    """For a build with ThreadSanitizer, whose own memory hides the daemon's."""
    endure(new_volume(), RACE_SECONDS)


@pytest.mark.soak
@pytest.mark.timeout(RACE_SECONDS + 10 * PATIENCE)
def test_a_load_has_no_races_with_the_plain_copy(scratch):
    with InPlace(scratch / "place", external=True,
                 time_limit=RACE_SECONDS + 10 * PATIENCE) as volume:
        endure(volume, RACE_SECONDS)
        volume.unmount_and_compare()


@pytest.mark.soak
@pytest.mark.timeout(SOAK_SECONDS + 10 * PATIENCE)
def test_a_long_load_leaks_nothing(new_volume, monkeypatch):
    """The first quarter fills the caches. The last must hold no more than the second."""
    # Left to itself, glibc keeps tens of freed MiB in each thread's arena, and they hide a leak.
    monkeypatch.setenv("GLIBC_TUNABLES", f"glibc.malloc.mmap_threshold={128 * KIB}")
    samples = endure(new_volume(), SOAK_SECONDS)
    size = len(samples) // 4
    slacks = {"memory": 32 * KIB, "disk": 256 * KIB, "descriptors": 16, "threads": 8}
    for kind, slack in slacks.items():
        medians = [statistics.median(sample[kind] for sample in samples[at:at + size])
                   for at in range(0, 4 * size, size)]
        print(f"{kind}: {medians} by quarter, at most {max(sample[kind] for sample in samples)}")
        assert medians[3] <= medians[1] + slack, kind
