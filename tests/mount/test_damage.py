"""A damaged index is rebuilt. Damage to the log gives EIO, and never other bytes."""

import os
import random
import shutil

import pytest

import trees
from check.wounds import flip, locate
from harness import KIB, at, listing, noise, outcome, populate, read

FILES = {f"file{number:02}": noise(2 * KIB, number) for number in range(20)}


def flip_used_bytes(path, rng, count):
    used = [offset for offset, byte in enumerate(path.read_bytes()) if byte]
    flip(path, rng.sample(used, min(count, len(used))))


INDEX_DAMAGE = {
    "a few bits": lambda path, rng: flip_used_bytes(path, rng, 10),
    "many bits": lambda path, rng: flip_used_bytes(path, rng, 500),
    "bits after the header": lambda path, rng: flip(path, range(8192, path.stat().st_size, 97)),
    "page headers": lambda path, rng: flip(path, range(8192 + 12, path.stat().st_size, 4096)),
    "half cut off": lambda path, rng: os.truncate(path, path.stat().st_size // 2),
    "emptied": lambda path, rng: os.truncate(path, 0),
    "noise": lambda path, rng: path.write_bytes(rng.randbytes(path.stat().st_size)),
}


def make_history(volume):
    """Returns a check that the present, the past and the log are still the same."""
    populate(volume.path, {f"dir{n % 5}/{n}": noise(n, n) for n in range(100)})
    moment, past = volume.moment(), trees.as_past(trees.capture(volume.path))
    populate(volume.path, {f"dir{n % 5}/{n}": "edited" for n in range(0, 100, 3)})
    shutil.rmtree(volume.path / "dir4")
    present, rows = trees.capture(volume.path), volume.log("--writes")

    def check():
        trees.assert_shows(volume.path, present)
        trees.assert_shows(volume.at(moment), past)
        assert volume.log("--writes") == rows

    return check


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.soak)
                                       for seed in range(1, 20))])
@pytest.mark.parametrize("damage", INDEX_DAMAGE)
def test_a_damaged_index_gives_right_answers(volume, damage, seed):
    check = make_history(volume)
    volume.unmount()
    files = volume.store_files("index")
    assert files
    for path in files:
        INDEX_DAMAGE[damage](path, random.Random(seed))
    volume.mount()
    check()
    volume.remount()
    check()


def test_an_index_that_is_behind_the_log_catches_up(volume, scratch):
    populate(volume.path, {"early": "text"})
    volume.unmount()
    shutil.copytree(volume.store / "index", scratch / "index")
    check = make_history(volume.mount())
    volume.unmount()
    volume.drop_index()
    shutil.copytree(scratch / "index", volume.store / "index")
    volume.mount()
    check()


def test_another_volumes_index_is_not_believed(volume, new_volume):
    other = new_volume("other").mount()
    populate(other.path, {"foreign": "text"})
    other.unmount()
    check = make_history(volume)
    volume.unmount()
    volume.drop_index()
    shutil.copytree(other.store / "index", volume.store / "index")
    volume.mount()
    check()


def contents(root):
    return {name: outcome((root / name).read_bytes) for name in FILES}


@pytest.mark.parametrize("index", ["kept", "dropped"])
@pytest.mark.parametrize("victim", ["file10", "file19"], ids=["middle", "last change"])
def test_damaged_data_gives_eio_and_harms_nothing_else(volume, mnt, index, victim):
    populate(mnt, FILES)
    moment = volume.moment()
    volume.unmount()
    segment, offset = locate(volume, FILES[victim])
    flip(segment, [offset + 1000])
    if index == "dropped":
        volume.drop_index()
    volume.mount()
    assert contents(mnt) == contents(volume.at(moment)) == {**FILES, victim: "EIO"}
    populate(mnt, {victim: FILES[victim]})
    volume.remount()
    assert contents(mnt) == FILES


def test_data_damaged_under_a_running_daemon_is_never_passed_on(volume, mnt):
    populate(mnt, FILES)
    volume.remount()
    segment, offset = locate(volume, FILES["file10"])
    with open(segment, "r+b") as file:
        file.seek(offset)
        file.write(b"rot")
    assert contents(mnt) == {**FILES, "file10": "EIO"}


def test_dump_reports_damage_and_goes_on(volume, mnt):
    populate(mnt, FILES)
    volume.unmount()
    segment, offset = locate(volume, FILES["file10"])
    flip(segment, [offset])
    assert "file19" in volume.run("dump", volume.store, status=1).stdout


@pytest.mark.parametrize("seed", [0, 1, 2, 3, *(pytest.param(seed, marks=pytest.mark.soak)
                                                for seed in range(4, 100))])
def test_damage_between_the_data_loses_no_later_change(volume, mnt, seed):
    populate(mnt, FILES)
    volume.unmount()
    segment, start = locate(volume, FILES["file09"])
    _, end = locate(volume, FILES["file10"])
    flip(segment, [random.Random(seed).randrange(start + len(FILES["file09"]), end)])
    volume.drop_index()
    volume.mount()
    assert listing(mnt) == list(FILES)
    assert "damaged" in volume.status()["problems"][0]["text"]
    wrong = {name: found for name, found in contents(mnt).items() if found != FILES[name]}
    assert wrong in ({}, {"file09": "EIO"}, {"file10": "EIO"})


def test_a_torn_tail_is_dropped_and_writing_goes_on(volume, mnt):
    (mnt / "f").write_text("one")
    volume.kill()
    segment = max(volume.store_files("log"))
    with open(segment, "ab") as file:
        file.write(noise(777))
    volume.mount()
    (mnt / "f").write_text("two")
    volume.unmount()
    volume.drop_index()
    volume.mount()
    assert (read(mnt / "f"), read(at(mnt / "f", "~1"))) == ("two", "one")
