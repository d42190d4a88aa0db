"""Directories, links, renames and special files."""

import contextlib
import os
import socket
import stat
import subprocess
import sys
import time

import pytest

import linux
from harness import listing, opened, outcome, populate, read

# Asks the daemon for attributes again and again (AT_STATX_FORCE_SYNC), and is slow to hear it.
RACER = """
import ctypes, os, sys, time
statx, result = ctypes.CDLL(None).statx, ctypes.create_string_buffer(256)
print(flush=True)
os.nice(19)
while True:
    statx(-100, os.fsencode(sys.argv[1]), 0x2000, 0x7ff, result)
    time.sleep(0.001)
"""


def test_a_new_volume_is_empty(mnt):
    assert listing(mnt) == []
    assert mnt.stat().st_nlink == 2


def test_names_are_bytes(volume, mnt):
    names = [b"\xff\xfe", b"new\nline", b"\x01", b" ", b"-", b"back\\slash", b"a", b"A", b"...",
             "\u00e9".encode(), "e\u0301".encode(), b"x" * 255, b"x" * 254]
    populate(mnt, {os.fsdecode(name): name for name in names})
    moment = volume.moment()
    volume.remount()
    for root in (mnt, volume.at(moment)):
        assert listing(bytes(root)) == sorted(names)
        assert [(root / os.fsdecode(name)).read_bytes() for name in names] == names


def test_a_name_of_256_bytes_is_too_long(mnt):
    name = mnt / ("x" * 256)
    (mnt / "f").touch()
    assert outcome(name.touch) == "ENAMETOOLONG"
    assert outcome(name.mkdir) == "ENAMETOOLONG"
    assert outcome(name.stat) == "ENAMETOOLONG"
    assert outcome(os.rename, mnt / "f", name) == "ENAMETOOLONG"


@pytest.mark.parametrize("target", [b"f", b"/no/such/file", b"\xff\n", b"x" * 4095],
                         ids=["short", "absolute", "bytes", "longest"])
def test_a_symlink_keeps_its_target(volume, mnt, target):
    os.symlink(target, mnt / "link")
    volume.remount()
    assert os.readlink(bytes(mnt / "link")) == target
    assert (mnt / "link").lstat().st_size == len(target)


def test_hard_links_are_one_file(volume, mnt):
    populate(mnt, {"a": "one", "dir/other": ""})
    os.link(mnt / "a", mnt / "dir/b")
    (mnt / "dir/b").write_text("two")
    volume.remount()
    assert os.path.samefile(mnt / "a", mnt / "dir/b")
    assert (read(mnt / "a"), (mnt / "a").stat().st_nlink) == ("two", 2)
    (mnt / "a").unlink()
    assert (read(mnt / "dir/b"), (mnt / "dir/b").stat().st_nlink) == ("two", 1)


def test_a_directorys_link_count_follows_its_subdirectories(mnt):
    def counts():
        return (mnt / "a").stat().st_nlink, (mnt / "b").stat().st_nlink

    populate(mnt, {"a/x/f": "", "a/y/f": "", "b/file": ""})
    assert counts() == (4, 2)
    os.rename(mnt / "a/x", mnt / "b/x")
    assert counts() == (3, 3)
    linux.rename(mnt / "a/y", mnt / "b/file", linux.RENAME_EXCHANGE)
    assert counts() == (2, 4)
    (mnt / "b/x/f").unlink()
    (mnt / "b/x").rmdir()
    assert counts() == (2, 3)


def test_only_an_empty_directory_can_be_removed_or_replaced(mnt):
    populate(mnt, {"full/f": "", "other/g": ""})
    assert outcome(os.rmdir, mnt / "full") == "ENOTEMPTY"
    assert outcome(os.rename, mnt / "other", mnt / "full") == "ENOTEMPTY"
    (mnt / "full/f").unlink()
    os.rename(mnt / "other", mnt / "full")
    assert (listing(mnt), listing(mnt / "full")) == (["full"], ["g"])


def test_rename_noreplace(mnt):
    populate(mnt, {"a": "A", "b": "B"})
    assert outcome(linux.rename, mnt / "a", mnt / "b", linux.RENAME_NOREPLACE) == "EEXIST"
    linux.rename(mnt / "a", mnt / "c", linux.RENAME_NOREPLACE)
    assert [read(mnt / name) for name in "abc"] == ["ENOENT", "B", "A"]


def test_rename_exchange(volume, mnt):
    populate(mnt, {"file": "F", "sub/dir/inside": "I"})
    linux.rename(mnt / "file", mnt / "sub/dir", linux.RENAME_EXCHANGE)
    volume.remount()
    assert (read(mnt / "file/inside"), read(mnt / "sub/dir")) == ("I", "F")


def test_a_fifo_carries_data(volume, mnt):
    os.mkfifo(mnt / "fifo")
    volume.remount()
    with opened(mnt / "fifo", os.O_RDWR) as fd:
        assert stat.S_ISFIFO(os.fstat(fd).st_mode)
        os.write(fd, b"through")
        assert os.read(fd, 100) == b"through"


def test_a_socket_carries_data(mnt):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as server, \
            socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as client:
        server.bind(str(mnt / "socket"))
        client.sendto(b"through", str(mnt / "socket"))
        assert server.recv(100) == b"through"
    assert (mnt / "socket").is_socket()


@pytest.mark.parametrize("kind", [stat.S_IFCHR, stat.S_IFBLK], ids=["character", "block"])
def test_a_device_keeps_its_number(volume, mnt, kind):
    os.mknod(mnt / "device", kind | 0o600, os.makedev(4095, 1048575))
    volume.remount()
    status = (mnt / "device").stat()
    assert (status.st_mode, status.st_rdev) == (kind | 0o600, os.makedev(4095, 1048575))


def test_a_listing_gives_the_right_kinds_and_inode_numbers(volume, mnt):
    populate(mnt, {"dir/f": "", "file": ""})
    os.symlink("file", mnt / "link")
    for root in (mnt, volume.at(volume.moment())):
        entries = sorted(os.scandir(root), key=lambda entry: entry.name)
        assert [(entry.is_dir(), entry.is_symlink()) for entry in entries] == [
            (True, False), (False, False), (False, True)]
        assert [entry.inode() for entry in entries] == [os.lstat(entry).st_ino for entry in entries]


def fill(directory, count):
    """Enough long names that a listing takes many requests."""
    names = [f"{number:04}-{'x' * 100}" for number in range(count)]
    for name in names:
        os.mknod(directory / name)
    return names


def test_a_large_directory_lists_each_name_once(volume, mnt):
    names = fill(mnt, 2000)
    moment = volume.moment()
    assert listing(mnt) == names
    volume.remount()
    assert listing(mnt) == listing(volume.at(moment)) == names


def test_removing_entries_while_listing_them_misses_none(mnt):
    names, seen = fill(mnt, 1000), []
    for entry in os.scandir(mnt):
        seen.append(entry.name)
        os.unlink(entry)
    assert sorted(seen) == names
    assert listing(mnt) == []


def test_entries_that_stay_are_listed_once_while_others_come_and_go(mnt):
    names, seen = fill(mnt, 1000), []
    staying, leaving = names[::2], names[1::2]
    for entry in os.scandir(mnt):
        seen.append(entry.name)
        if leaving:
            name = leaving.pop(len(leaving) // 2)
            os.unlink(mnt / name)
            os.mknod(mnt / f"{name[:4]}-new")
    assert len(seen) == len(set(seen))
    assert set(staying) <= set(seen)


def test_listing_a_handle_again_shows_new_entries(mnt):
    (mnt / "a").touch()
    with opened(mnt, os.O_RDONLY) as fd:
        assert listing(fd) == ["a"]
        (mnt / "b").touch()
        assert listing(fd) == ["a", "b"]


def test_statfs_reports_the_disk_beneath(mnt, scratch):
    shown, beneath = os.statvfs(mnt), os.statvfs(scratch)
    assert shown.f_namemax == 255
    assert shown.f_blocks * shown.f_frsize == beneath.f_blocks * beneath.f_frsize
    assert 0 < shown.f_bavail <= shown.f_bfree <= shown.f_blocks


def test_a_racing_stat_does_not_leave_a_directory_out_of_date(mnt):
    with contextlib.ExitStack() as racers:
        for _ in range(3):
            racer = racers.enter_context(
                subprocess.Popen([sys.executable, "-c", RACER, mnt], stdout=subprocess.PIPE))
            racers.callback(racer.kill)
            racer.stdout.readline()
        for count in range(1, 400):
            (mnt / str(count)).mkdir()
            time.sleep(0.0002)
            assert mnt.stat().st_nlink == 2 + count
