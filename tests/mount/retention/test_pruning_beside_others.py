"""Pruning and purging with a plain copy, with a remote, and after a repair."""

import pytest

from harness import MIB, at, listing, noise, outcome, read, run
from check.wounds import lose
from plain.in_place import InPlace
from pruning import SECRET, back, prune, purge, rebuild_index, save, store_has
from sync.machines import Fleet, converge


def test_in_place_the_plain_copy_loses_the_secret_and_nothing_else(scratch):
    with InPlace(scratch / "volume", external=True) as volume:
        save(volume.path / "secret", SECRET)
        save(volume.path / "f", "1")
        volume.mount()
        (volume.path / "secret").unlink()
        save(volume.path / "f", *"23")
        purge(volume, "secret")
        assert listing(volume.plain) == ["f"] and not store_has(volume)
        save(volume.path / "f", "4")
        versions = at(volume.path / "f", "versions")
        (versions / listing(versions)[-1]).unlink()
        volume.unmount()

        with volume.without_follower() as bare:
            save(bare / "f", *"56")
            volume.run("prune", bare, "--before", "now", "--yes")
            assert back(bare / "f", 3) == ["ENODATA", "4", "ENODATA"]
        volume.mount()
        volume.unmount()
        assert (listing(volume.path), read(volume.path / "f")) == (["f"], "6")


def test_a_full_disk_in_place_can_be_emptied(scratch):
    (scratch / "disk").mkdir()
    run("mount", "-t", "tmpfs", "-o", "size=24m", "tmpfs", scratch / "disk")
    with InPlace(scratch / "disk/volume") as volume:
        volume.mount()
        count = 0
        while outcome(save, volume.path / f"f{count}", noise(MIB, count)) != "ENOSPC":
            count += 1
        for number in range(1, count + 1):
            outcome((volume.path / f"f{number}").unlink)
        prune(volume, "--before", "now")
        save(volume.path / "more", noise(4 * MIB))
        volume.unmount()
        assert listing(volume.path) == [".yore", "f0", "more"]
        assert (volume.path / "f0").read_bytes() == noise(MIB, 0)


@pytest.fixture
def fleet(scratch):
    with Fleet(scratch) as machines:
        yield machines


def test_a_purge_waits_for_the_remote_names_it_and_covers_other_machines_lines(fleet):
    a = fleet.found("a", files={"f": "first"})
    b = fleet.join("b")
    save(a.path / "f", f"draft {SECRET}", SECRET)
    converge(a, b)
    save(b.path / "f", "clean")
    assert "yore sync" in b.run("purge", b.path / "f", "--yes", status=1).stderr
    b.sync()
    assert "remote" in [row["kind"] for row in purge(b, "f")]
    assert not store_has(b)
    save(a.path / "g", "later")
    converge(a, b)
    assert prune(b, "--before", "now")["lines"] > 0
    save(b.path / "f", "last")
    converge(a, b)
    assert (read(a.path / "f"), read(b.path / "g")) == ("last", "later")


def test_what_builds_on_a_lost_change_never_becomes_readable(volume, mnt):
    save(mnt / "other", *"12")
    moments = []
    for text in ("one", "two", "three"):
        with open(mnt / "f", "a") as file:
            file.write(text)
        moments.append(volume.moment())
    volume.unmount()
    lose(volume, moments[1])
    volume.drop_index()
    volume.mount()
    assert "--repair" in volume.run("purge", mnt / "other", "--yes", status=1).stderr
    volume.run("check", mnt, "--repair", status=1)
    purge(volume, "other", status=1)
    assert (read(mnt / "f"), back(mnt / "other", 1)) == ("EIO", ["1"])
    volume.run("restore", mnt / "f", "--at", moments[0])
    purge(volume, "other")
    rebuild_index(volume)
    assert [read(at(mnt / "f", moments[0])), read(at(mnt / "f", moments[2])), read(mnt / "f")] == [
        "one", "ENODATA", "one"]
