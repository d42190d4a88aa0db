"""Inode numbers last for life, and so do the file handles that NFS export rests on."""

import os

import linux
from harness import at, listing, opened, outcome, populate


def open_exported(mnt, handle):
    with opened(mnt, os.O_RDONLY) as root:
        return linux.open_by_handle(root, handle)


def test_a_file_keeps_its_number_for_life(volume, mnt):
    populate(mnt, {"dir/f": "one"})
    number = (mnt / "dir/f").stat().st_ino
    (mnt / "dir/f").write_text("two")
    os.rename(mnt / "dir/f", mnt / "g")
    volume.remount()
    assert (mnt / "g").stat().st_ino == number
    volume.kill()
    volume.drop_index()
    volume.mount()
    assert (mnt / "g").stat().st_ino == number


def test_numbers_are_never_used_again(volume, mnt):
    numbers = set()
    for _ in range(3):
        (mnt / "f").touch()
        numbers.add((mnt / "f").stat().st_ino)
        (mnt / "f").unlink()
        volume.remount()
    assert len(numbers) == 3


def test_each_old_version_has_its_own_number(mnt):
    for text in ("one", "two", "six"):
        (mnt / "f").write_text(text)
    paths = [mnt / "f", at(mnt / "f", "~1"), at(mnt / "f", "~2")]
    assert len({path.stat().st_ino for path in paths}) == 3


def test_an_exported_file_opens_after_a_rename_and_a_remount(volume, mnt):
    populate(mnt, {"dir/f": "content"})
    handle = linux.file_handle(mnt / "dir/f")
    os.rename(mnt / "dir/f", mnt / "g")
    volume.remount()
    with open(open_exported(mnt, handle)) as file:
        assert file.read() == "content"


def test_an_exported_directory_finds_its_parents(volume, mnt):
    populate(mnt, {"a/b/c/f": "", "elsewhere/g": ""})
    handle = linux.file_handle(mnt / "a/b/c")
    os.rename(mnt / "a/b", mnt / "elsewhere/b")
    volume.remount()
    fd = open_exported(mnt, handle)
    found = listing(fd), os.readlink(f"/proc/self/fd/{fd}")
    os.close(fd)
    assert found == (["f"], str(mnt / "elsewhere/b/c"))


def test_the_handle_of_a_removed_file_is_stale(volume, mnt):
    (mnt / "f").write_text("old")
    handle = linux.file_handle(mnt / "f")
    (mnt / "f").unlink()
    (mnt / "f").write_text("new")
    volume.remount()
    assert outcome(open_exported, mnt, handle) == "ESTALE"
