"""Erasing a path's past, checked by searching every file of the store, decoded too."""

import os

import pytest

from harness import ALICE, as_user, at, listing, noise, opened, outcome, read, run
from pruning import (SECRET, back, clone, holders, purge, rebuild_index, save, save_by_rename,
                     snapshot, store_has)

GONE = "ENODATA"


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("write", [save, save_by_rename])
def test_the_secret_leaves_the_store_under_earlier_names_too(volume, mnt, write, packed):
    save(mnt / "other", *"12")
    write(mnt / "draft", f"a\n{SECRET}\n" * 20, f"b\n{SECRET}\n" * 20)
    os.setxattr(mnt / "draft", "user.note", SECRET.encode())
    snapshot(volume, "early")
    (mnt / "draft").rename(mnt / "config")
    work = clone(volume, "work")
    os.removexattr(mnt / "config", "user.note")
    write(mnt / "config", "clean")
    volume.remount()  # so that the index on the disk has the attribute
    if packed:
        volume.run("pack", mnt)
    assert store_has(volume) and SECRET in read(work / "config")

    assert holders(purge(volume, "config")) == []
    assert not store_has(volume)
    for _ in range(2):
        assert read(mnt / "config") == "clean" and back(mnt / "other", 1) == ["1"]
        assert read(volume.at("early") / "draft") == read(work / "config") == GONE
        assert read(volume.at("early") / "other") == "2"
        rebuild_index(volume)


def test_the_current_file_keeps_the_bytes_that_it_had_from_its_past(volume, mnt):
    save(mnt / "f", noise(9000) + SECRET.encode() + noise(9000, 1))
    with opened(mnt / "f") as fd:
        os.pwrite(fd, bytes(len(SECRET)), 9000)
    purge(volume, "f")
    assert not store_has(volume)
    rebuild_index(volume)
    assert (mnt / "f").read_bytes() == noise(9000) + bytes(len(SECRET)) + noise(9000, 1)


def test_it_names_what_else_holds_the_content(volume, mnt):
    save(mnt / "f", SECRET)
    save(mnt / "typed", SECRET, "edited")
    save(mnt / "unrelated", SECRET.upper())
    with opened(mnt / "f") as source, opened(mnt / "part") as target:
        os.copy_file_range(source, target, 20)
    work = clone(volume, "work")
    with open(work / "f", "a") as file:
        file.write("!")
    save(mnt / "f", "clean")
    assert holders(purge(volume, "f", "--dry-run")) == [
        ("copy", "typed", None, False), ("copy", "part", None, True), ("copy", "f", "work", True)]
    assert back(mnt / "f", 1) == [SECRET]
    assert "part, a copy" in volume.run("purge", mnt / "f", "--yes").stdout
    assert (read(mnt / "part"), read(work / "f")) == (SECRET[:20], SECRET + "!")


def test_a_file_that_moved_on_keeps_its_later_versions(volume, mnt):
    save(mnt / "f", SECRET)
    (mnt / "f").rename(mnt / "g")
    save(mnt / "g", *"12")
    (mnt / "g").unlink()
    purge(volume, "f")
    assert back(mnt / "g", 3) == ["2", "1", GONE] and not store_has(volume)


def test_a_purged_file_in_a_clone_can_be_written_anew_and_merged(volume, mnt):
    save(mnt / "f", SECRET)
    work, idle = clone(volume, "work"), clone(volume, "idle")
    save(mnt / "f", "clean")
    purge(volume, "f")
    with opened(work / "f") as fd:
        assert outcome(os.write, fd, b"x") == GONE
    save(work / "f", "anew")
    save(idle / "g", "new")
    volume.run("merge", "idle", mnt)
    assert [read(work / "f"), read(mnt / "f"), read(mnt / "g")] == ["anew", "clean", "new"]


def test_an_open_file_is_not_erased_and_the_purge_fails(volume, mnt):
    save(mnt / "f", SECRET)
    with opened(mnt / "f") as fd:
        (mnt / "f").unlink()
        assert holders(purge(volume, "f", status=1)) == [("open", "f", None, False)]
        assert os.read(fd, 99) == SECRET.encode()
    purge(volume, "f")
    assert not store_has(volume)


def test_vrm_erases_deleted_files_and_with_r_directories(volume, mnt):
    (mnt / "d/e").mkdir(parents=True)
    save(mnt / "d/e/f", SECRET)
    save(mnt / "d/kept", "now")
    save(mnt / "single", SECRET)
    run("rm", "-r", mnt / "d/e", mnt / "single")
    assert "--yes" in volume.run("vrm", mnt / "single", status=1).stderr
    assert "-r" in volume.run("vrm", "-f", mnt / "d", status=1).stderr
    assert "nothing is known" in volume.run("vrm", "-f", mnt / "typo", status=1).stderr
    volume.run("vrm", "-rf", mnt / "d", mnt / "single")
    assert not store_has(volume)
    assert read(mnt / "d/kept") == "now" and listing(at(mnt / "single", "versions")) == []


def test_rm_in_versions_erases_that_one(volume, shared):
    save(shared / "f", "1", SECRET)
    snapshot(volume, "s")
    save(shared / "f", *"345")
    versions = at(shared / "f", "versions")
    names = listing(versions)
    assert read(versions / names[1]) == SECRET
    assert as_user(ALICE, os.unlink, versions / names[1]) == "EACCES"
    run("rm", versions / names[1])
    assert listing(versions) == [names[0], *names[2:]] and not store_has(volume)
    purge(volume, "shared/f@~1")
    assert back(shared / "f", 4) == [GONE, "3", GONE, "1"] and read(shared / "f") == "5"


def test_each_listed_version_is_its_own_after_one_file_has_replaced_another(volume, mnt):
    for name, text in (("x", "X1"), ("a", "a1"), ("a", "a2"), ("x", "X2")):
        save(mnt / name, text)
    (mnt / "a").rename(mnt / "b")
    (mnt / "x").rename(mnt / "b")
    versions = at(mnt / "b", "versions")
    names = listing(versions)
    assert [read(versions / name) for name in reversed(names)] == back(mnt / "b", 2) == ["a2", "a1"]
    (versions / names[0]).unlink()
    assert (back(mnt / "b", 2), back(mnt / "x", 2)) == (["a2", GONE], ["X2", "X1"])


def test_rm_passes_over_only_the_names_that_a_listing_shows(mnt):
    save(mnt / "f", *"12")
    (mnt / ".verdisplay").touch()
    listed, = (name for name in listing(mnt) if name.startswith("f@"))
    assert [outcome(os.unlink, mnt / name) for name in ("f@~1", listed)] == ["EROFS", None]
    assert back(mnt / "f", 1) == ["1"]


def test_a_path_is_purged_on_every_line_and_so_is_not_named_in_a_clone(volume, mnt):
    save(mnt / "f", *"12")
    work = clone(volume, "work")
    save(work / "own", SECRET, "clean")
    for path in (work, work / "f"):
        assert "outside the clone" in volume.run("purge", path, "--yes", status=1).stderr
    purge(volume, "own")
    assert back(mnt / "f", 1) == ["1"] and not store_has(volume)
