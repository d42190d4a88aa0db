"""`NAME@~N` counts saves."""

import os

import pytest

from harness import MIB, at, mode, noise, opened, populate, read, run


def history(path, count):
    return [read(at(path, f"~{back}")) for back in range(1, count + 1)]


def save(path, *texts):
    for text in texts:
        path.write_text(text)


def test_versions_count_back_from_the_previous_save(volume, mnt):
    save(mnt / "f", "one", "two", "three")
    assert history(mnt / "f", 3) == ["two", "one", "ENOENT"]
    volume.remount()
    assert history(mnt / "f", 3) == ["two", "one", "ENOENT"]


def test_the_count_moves_with_each_save(mnt):
    seen = []
    for text in ("one", "two", "three"):
        save(mnt / "f", text)
        seen += history(mnt / "f", 1)
    assert seen == ["ENOENT", "one", "two"]


def test_a_shells_redirection_is_one_version(mnt):
    run("sh", "-c", "echo one > notes; echo two > notes; { echo 3; echo 4; } > notes", cwd=mnt)
    assert history(mnt / "notes", 3) == ["two\n", "one\n", "ENOENT"]


def test_all_changes_through_one_handle_are_one_version(mnt):
    save(mnt / "f", "old")
    with opened(mnt / "f", os.O_WRONLY | os.O_TRUNC) as fd:
        os.write(fd, noise(3 * MIB))
        os.close(os.dup(fd))
        os.fsync(fd)
        save(mnt / "unrelated", "text")
        os.ftruncate(fd, 0)
        os.fchmod(fd, 0o600)
        os.pwrite(fd, b"new", 0)
        os.utime(fd, (1, 1))
    assert history(mnt / "f", 2) == ["old", "ENOENT"]


def test_a_change_through_another_handle_breaks_the_run(mnt):
    with opened(mnt / "f") as first, opened(mnt / "f") as second:
        os.pwrite(first, b"a", 0)
        os.pwrite(second, b"b", 1)
        os.pwrite(second, b"c", 2)
        os.pwrite(first, b"d", 3)
    assert history(mnt / "f", 3) == ["abc", "a", "ENOENT"]


def test_saves_in_different_mounts_are_different_versions(volume, mnt):
    for text in ("one", "two", "three"):
        save(mnt / "f", text)
        volume.remount()
    assert history(mnt / "f", 3) == ["two", "one", "ENOENT"]


def test_a_change_of_attributes_is_a_version(mnt):
    save(mnt / "f", "text")
    run("chmod", "640", mnt / "f")
    run("chmod", "600", mnt / "f")
    assert [mode(at(mnt / "f", back)) for back in ("~1", "~2")] == [0o640, 0o644]


def test_setting_what_is_already_so_is_a_change_but_no_version(volume, mnt):
    save(mnt / "f", "one", "two")
    moment = int(volume.moment()[1:])
    run("chmod", "644", mnt / "f")
    run("chown", "0:0", mnt / "f")
    assert volume.moment() == f"r{moment + 2}"
    assert history(mnt / "f", 2) == ["one", "ENOENT"]


def test_a_save_by_rename_is_one_version(mnt):
    for text in ("one", "two", "three"):
        save(mnt / "f.tmp", text)
        os.rename(mnt / "f.tmp", mnt / "f")
    assert history(mnt / "f", 2) == ["two", "one"]


def test_a_deleted_files_first_version_back_is_its_last_content(mnt):
    save(mnt / "f", "one", "two")
    (mnt / "f").unlink()
    assert history(mnt / "f", 3) == ["two", "one", "ENOENT"]


def test_the_count_goes_on_across_a_removal(mnt):
    save(mnt / "f", "one")
    (mnt / "f").unlink()
    save(mnt / "f", "two")
    assert history(mnt / "f", 2) == ["one", "ENOENT"]


def test_the_count_goes_on_across_a_parent_that_was_made_again(mnt):
    populate(mnt, {"dir/f": "one"})
    run("rm", "-r", mnt / "dir")
    populate(mnt, {"dir/f": "two"})
    assert history(mnt / "dir/f", 2) == ["one", "ENOENT"]


@pytest.mark.parametrize("give_name", [os.rename, os.link])
def test_a_new_name_is_no_version_and_leads_back_to_the_old_one(mnt, give_name):
    save(mnt / "old", "one", "two")
    give_name(mnt / "old", mnt / "new")
    assert history(mnt / "new", 2) == ["one", "ENOENT"]
    save(mnt / "new", "three")
    assert history(mnt / "new", 3) == ["two", "one", "ENOENT"]


def test_the_oldest_of_many_versions(volume, mnt):
    save(mnt / "f", *map(str, range(1000)))
    volume.remount()
    assert [read(at(mnt / "f", back)) for back in ("~1", "~500", "~999", "~1000")] == [
        "998", "499", "0", "ENOENT"]
