"""A store on a small real file system."""

import os

import pytest

from harness import KIB, MIB, noise, opened, outcome, run
from pruning import policy, prune, purge, save

BLOCK = 256 * KIB


@pytest.fixture(params=["tmpfs", "ext4"])
def small(request, scratch, new_volume):
    volume, disk = new_volume(), scratch / "disk"
    disk.mkdir()
    if request.param == "tmpfs":
        run("mount", "-t", "tmpfs", "-o", "size=24m", "tmpfs", disk)
    else:
        run("mkfs.ext4", "-q", "-m", "0", scratch / "image", "32M")
        run("mount", "-o", "loop", scratch / "image", disk)
    volume.store = disk / "store"
    return volume.mount()


def fill(path, seed=0):
    """Writes until that fails, and returns what was acknowledged."""
    written = b""
    with opened(path) as fd:
        while isinstance(count := outcome(os.write, fd, block := noise(BLOCK, seed)), int):
            written += block[:count]
            seed += 1
    assert count == "ENOSPC"
    return written


def fill_with_small_changes(folder):
    for number in range(100_000):
        if outcome(save, folder / f"small{number}", noise(3000, number)) == "ENOSPC":
            return number
    raise AssertionError("the disk never filled")


def test_a_full_volume_loses_nothing_and_can_be_emptied(small):
    mnt = small.path
    save(mnt / "precious", "old", "new")
    assert small.status()["disk"] == "ok"
    written = fill(mnt / "big")
    assert len(written) > 12 * MIB
    count = fill_with_small_changes(mnt)
    status = small.status()
    assert status["disk"] == "full" and not status["read_only"]
    assert ["disk is full" in warning["text"] for warning in status["warnings"]] == [True]

    small.kill()
    small.mount()
    small.unmount()
    small.drop_index()
    small.mount()
    assert (mnt / "big").read_bytes() == written
    for number in range(count):
        assert (mnt / f"small{number}").read_bytes() == noise(3000, number)
        (mnt / f"small{number}").unlink()
    assert outcome(save, mnt / "more", noise(2 * MIB)) == "ENOSPC"

    os.truncate(mnt / "big", len(written) // 2)
    assert prune(small, "--before", "now", path="big")["freed_bytes"] > 5 * MIB
    assert len(fill(mnt / "second", seed=1000)) > 4 * MIB
    (mnt / "second").unlink()
    purge(small, "second")
    save(mnt / "more", noise(2 * MIB))
    assert (mnt / "big").read_bytes() == written[:len(written) // 2]
    assert (mnt / "precious@~1").read_text() == "old"


def test_status_warns_while_there_is_still_room(small):
    seed = 0
    while small.status()["disk"] == "ok":
        save(small.path / "f", noise(MIB, seed := seed + 1))
    assert "running low" in small.run("status", small.path).stdout
    save(small.path / "f", noise(2 * MIB))


def test_the_reserve_outlasts_another_program_that_fills_the_disk(small):
    save(small.path / "f", *(noise(2 * MIB, seed) for seed in range(3)))
    fill(small.store.parent / "other")
    assert outcome(save, small.path / "g", noise(2 * MIB, 9)) == "ENOSPC"
    outcome(os.unlink, small.path / "g")
    policy(small, "history=off")
    assert prune(small)["freed_bytes"] > 3 * MIB
    save(small.path / "g", noise(MIB, 9))
    assert (small.path / "f").read_bytes() == noise(2 * MIB, 2)


def test_a_volume_mounts_and_reads_on_a_disk_with_no_byte_free(small):
    save(small.path / "f", "old", "new")
    small.kill()
    with opened(small.store.parent / "other") as fd:
        for size in (MIB, KIB):
            while outcome(os.write, fd, bytes(size)) != "ENOSPC":
                pass
    small.mount()
    assert (small.path / "f@~1").read_text() == "old"
    (small.store.parent / "other").unlink()
    save(small.path / "f", "newer")
