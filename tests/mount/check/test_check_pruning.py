"""History can be packed and pruned again once a repair has taken note of what is lost."""

import os

import pytest

from harness import KIB, noise, populate, read
from wounds import assert_sound, check, locate, lose, lose_heads, overwrite, spoil


def test_pruning_waits_for_a_repair_and_keeps_what_the_index_remembered(volume, mnt):
    populate(mnt, {"f": noise(KIB), "old": "moves"})
    populate(mnt, {"f": "sound"})
    (mnt / "old").rename(mnt / "new")
    lost = volume.moment()
    populate(mnt, {"later": "text"})
    volume.unmount()
    spoil(volume, noise(KIB))
    lose(volume, lost)
    prune = ("prune", "--before", "now", "--yes", volume.mount().path)
    assert "--repair" in volume.run(*prune, status=1).stderr
    check(volume, "--repair", status=1)
    volume.run(*prune)
    volume.remount()
    assert [read(mnt / name) for name in ("f", "old", "new")] == ["sound", "ENOENT", "moves"]
    assert_sound(volume)


def test_pruning_leaves_the_index_its_memory_of_a_loss_that_came_after_the_repair(volume, mnt):
    def lose_the_last_change_of(name):
        populate(mnt, {name: "whole"})
        os.truncate(mnt / name, 3)
        lost = volume.moment()
        populate(mnt, {"later": name})
        volume.unmount()
        lose(volume, lost)

    lose_the_last_change_of("f")
    check(volume, "--repair", status=1)
    volume.mount()
    lose_the_last_change_of("g")
    prune = ("prune", "--before", "now", "--yes", volume.mount().path)
    assert "--repair" in volume.run(*prune, status=1).stderr
    volume.remount()
    assert read(mnt / "g") == "who"
    check(volume, "--repair", status=1)
    volume.run(*prune)
    volume.remount()
    assert [read(mnt / name) for name in "fg"] == ["who", "who"]
    assert_sound(volume)


def test_pruning_leaves_the_index_its_memory_of_a_lost_note(volume, mnt):
    populate(mnt, {"f": "whole"})
    os.truncate(mnt / "f", 3)
    lost = volume.moment()
    populate(mnt, {"later": "1"})
    volume.unmount()
    lose(volume, lost)
    check(volume, "--repair", status=1)
    populate(volume.mount().path, {"later": "2"})
    volume.unmount()
    assert lose_heads(volume, lambda head, _: b"check/outcome" in head) == 2
    prune = ("prune", "--before", "now", "--yes", volume.mount().path)
    assert "--repair" in volume.run(*prune, status=1).stderr
    rows = check(volume, "--repair", status=1)
    assert sorted(row["state"] for row in rows if row["finding"] == "lost-changes") == [
        "known", "lost"]
    volume.run(*prune)
    assert_sound(volume)


def test_pruning_drops_no_damage_that_a_repair_has_not_set_aside(volume, mnt):
    populate(mnt, {"f": noise(KIB)})
    volume.run("snapshot", mnt / "f", "--name", "kept")
    populate(mnt, {"f": "goes"})
    populate(mnt, {"f": "sound"})
    volume.unmount()
    spoil(volume, noise(KIB))
    prune = ("prune", "--before", "now", "--yes", volume.mount().path)
    obstacle = volume.store / "damaged"
    obstacle.touch()
    assert "Not a directory" in volume.run("check", "--repair", mnt, status=1).stderr
    assert "--repair" in volume.run(*prune, status=1).stderr
    obstacle.unlink()
    check(volume, "--repair", status=1)
    volume.run(*prune)
    assert locate(volume, noise(KIB)[:100], "damaged")
    assert_sound(volume)


def test_packing_fails_only_for_damage_that_no_repair_has_seen(volume, mnt):
    for seed in range(2):
        populate(mnt, {"f": noise(KIB, seed)})
        populate(mnt, {"f": "sound"})
        volume.unmount()
        spoil(volume, noise(KIB, seed))
        volume.mount().run("pack", mnt, status=1)
        check(volume, "--repair", status=1)
        volume.remount()
        populate(mnt, {"later": "text"})
        volume.run("pack", mnt)
        assert len(volume.store_files("log")) == seed + 1
    assert_sound(volume)


@pytest.mark.parametrize("folder", ["log", "packs"])
def test_pruning_leaves_damage_that_came_after_the_repair(volume, mnt, folder):
    """Here it is a fault that passes, so dropping what cannot be read would lose good bytes."""
    populate(mnt, {"f": noise(KIB)})
    populate(mnt, {"f": "sound"})
    volume.unmount()
    spoil(volume, noise(KIB))
    check(volume, "--repair", status=1)
    precious = noise(8 * KIB, 1)
    populate(volume.mount().path, {"precious": precious, "g": "old"})
    populate(mnt, {"g": "new"})
    if folder == "packs":
        volume.run("pack", mnt)
    volume.unmount()
    path, offset = locate(volume, precious[:KIB], folder)
    spoil(volume, precious[:KIB], folder)
    prune = ("prune", "--before", "now", "--yes", volume.mount().path)
    assert "--repair" in volume.run(*prune, status=1).stderr
    overwrite(path, offset, precious[:KIB])
    volume.run(*prune)
    assert (mnt / "precious").read_bytes() == precious
    assert volume.store_files("log") == []
    assert_sound(volume)


def test_pruning_does_not_join_the_states_around_a_change_that_the_index_remembered(volume, mnt):
    populate(mnt, {"f": "one"})
    volume.run("snapshot", mnt / "f", "--name", "before")
    os.truncate(mnt / "f", 1)
    lost = volume.moment()
    with open(mnt / "f", "a") as file:
        file.write("h")
    os.truncate(mnt / "f", 3)
    volume.run("snapshot", mnt / "f", "--name", "grown")
    volume.unmount()
    lose(volume, lost)
    check(volume, "--repair", status=1)
    volume.mount().run("prune", "--before", "now", "--yes", mnt)
    volume.remount()
    assert (read(mnt / "f"), read(mnt / "f@before")) == ("oh\0", "one")
    assert read(mnt / "f@grown") in ("oh\0", "ENODATA")
    assert_sound(volume)


def test_a_sound_file_whose_start_is_lost_stays_readable_when_pruned(volume, mnt):
    os.mknod(mnt / "f")
    made = volume.moment()
    os.rename(mnt / "f", mnt / "g")
    os.truncate(mnt / "g", KIB)
    volume.unmount()
    lose(volume, made)
    volume.drop_index()
    check(volume, "--repair", status=1)
    volume.mount().run("prune", "--before", "now", "--yes", mnt)
    volume.remount()
    assert read(mnt / "g") == "\0" * KIB
    assert_sound(volume)
