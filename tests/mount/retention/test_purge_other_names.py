"""How far a purge follows a file to its other names."""

import pytest

from harness import read
from pruning import (SECRET, back, holders, purge, rebuild_index, save, save_by_rename, snapshot,
                     store_has)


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
