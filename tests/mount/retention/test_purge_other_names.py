"""How far a purge follows a file to its other names."""

import pytest

from harness import read
from pruning import (SECRET, back, clone, holders, purge, rebuild_index, save, save_by_rename,
                     snapshot, store_has)


@pytest.mark.parametrize("write", [save, save_by_rename])
def test_purging_a_backup_name_leaves_the_history_of_the_file(volume, mnt, write):
    write(mnt / "draft", "0", "1")
    (mnt / "draft").rename(mnt / "f")
    snapshot(volume, "s")
    for text in "234":
        (mnt / "f").rename(mnt / "f~")
        moment = volume.moment()
        write(mnt / "f", text)
    (mnt / "f~").unlink()
    assert holders(purge(volume, "f~")).count(("copy", "f", None, False)) == 3
    rebuild_index(volume)
    assert back(mnt / "f", 4) == ["3", "2", "1", "0"]
    assert [read(volume.at("s") / "f"), read(volume.at(moment) / "f~")] == ["1", "ENODATA"]


def test_purging_a_temporary_name_leaves_the_history_of_the_file(volume, mnt):
    for text in (SECRET, "2", "3"):
        save(mnt / "tmp", text)
        (mnt / "tmp").rename(mnt / "f")
    assert ("copy", "f", None, False) in holders(purge(volume, "tmp"))
    assert back(mnt / "f", 2) == ["2", SECRET]
    purge(volume, "f")
    assert not store_has(volume)


@pytest.mark.parametrize("target, purged", [("d/a", "d"), ("b", "b")])
def test_earlier_names_are_followed_from_a_directory_and_a_reused_name(volume, mnt, target, purged):
    (mnt / "d").mkdir()
    save(mnt / "b", "old")
    save_by_rename(mnt / "first", SECRET + "1", SECRET + "2")
    (mnt / "first").rename(mnt / "a")
    save_by_rename(mnt / "a", SECRET + "3", "clean")
    (mnt / "a").rename(mnt / target)
    assert holders(purge(volume, purged)) == []
    assert read(mnt / target) == "clean" and not store_has(volume)


def test_files_that_only_shared_a_temporary_name_keep_their_past(volume, mnt):
    save(mnt / "f", "old")
    save(mnt / "tmp", "other")
    (mnt / "tmp").rename(mnt / "other")
    (mnt / "other").unlink()
    save(mnt / "tmp", SECRET)
    (mnt / "tmp").rename(mnt / "f")
    (mnt / "f").unlink()
    purge(volume, "f")
    assert back(mnt / "other", 1) == ["other"] and not store_has(volume)


@pytest.mark.parametrize("removed", [False, True])
def test_a_clone_s_past_under_an_earlier_name_is_erased_or_named(volume, mnt, removed):
    save(mnt / "a", SECRET)
    work = clone(volume, "work")
    save_by_rename(work / "a", SECRET + " more", "clean")
    if removed:
        (work / "a").unlink()
    (mnt / "a").rename(mnt / "b")
    (mnt / "b").unlink()
    assert holders(purge(volume, "b")) == ([] if removed else [("copy", "a", "work", False)])
    assert store_has(volume) != removed
