"""Owners, modes, times and extended attributes."""

import os
import time

import pytest

import linux
from harness import ALICE, BOB, as_user, mode, noise, opened, outcome, populate, read, run

LONG_AGO = 10**18


def owner(path):
    return path.lstat().st_uid, path.lstat().st_gid


def append(path):
    with opened(path, os.O_WRONLY | os.O_APPEND) as fd:
        os.write(fd, b"more")


def truncate(path):
    os.truncate(path, 1)


def open_truncating(path):
    os.close(os.open(path, os.O_WRONLY | os.O_TRUNC))


def punch(path):
    with opened(path, os.O_WRONLY) as fd:
        linux.fallocate(fd, linux.PUNCH_HOLE | linux.KEEP_SIZE, 0, 2)


def copy_within(path):
    with opened(path) as fd:
        linux.copy_range(fd, fd, 2, 0, 4)


CONTENT_CHANGES = [append, truncate, open_truncating, punch, copy_within]


def test_new_things_belong_to_their_maker_and_follow_the_umask(shared):
    def make():
        os.umask(0o027)
        (shared / "file").touch()
        (shared / "dir").mkdir()
        os.mkfifo(shared / "fifo")
        os.symlink("file", shared / "link")

    assert as_user(ALICE, make) is None
    assert {path.name: (owner(path), mode(path)) for path in shared.iterdir()} == {
        "file": ((ALICE, ALICE), 0o640), "dir": ((ALICE, ALICE), 0o750),
        "fifo": ((ALICE, ALICE), 0o640), "link": ((ALICE, ALICE), 0o777)}


def test_a_set_gid_directory_passes_on_its_group(shared):
    os.chown(shared, 0, BOB)
    shared.chmod(0o2777)
    assert as_user(ALICE, populate, shared, {"dir/f": ""}) is None
    assert (owner(shared / "dir"), mode(shared / "dir")) == ((ALICE, BOB), 0o2755)
    assert (owner(shared / "dir/f"), mode(shared / "dir/f")) == ((ALICE, BOB), 0o644)


def test_modes_are_enforced(mnt):
    (mnt / "f").write_text("text")
    os.chown(mnt / "f", 0, BOB)
    (mnt / "f").chmod(0o640)
    assert as_user(ALICE, read, mnt / "f") == "EACCES"
    assert as_user(ALICE, read, mnt / "f", groups=[BOB]) == "text"
    assert as_user(BOB, append, mnt / "f") == "EACCES"
    assert as_user(BOB, os.unlink, mnt / "f") == "EACCES"
    assert as_user(BOB, os.chmod, mnt / "f", 0o666) == "EPERM"
    assert as_user(BOB, os.chown, mnt / "f", BOB, BOB) == "EPERM"


def test_a_sticky_directory_protects_other_users_files(shared):
    shared.chmod(0o1777)
    assert as_user(ALICE, (shared / "f").touch) is None
    assert as_user(BOB, os.unlink, shared / "f") == "EPERM"
    assert as_user(ALICE, os.unlink, shared / "f") is None


@pytest.mark.parametrize("change", CONTENT_CHANGES)
def test_a_users_change_of_content_clears_set_uid_and_set_gid(volume, mnt, change):
    (mnt / "f").write_text("program")
    (mnt / "f").chmod(0o6777)
    assert as_user(ALICE, change, mnt / "f") is None
    assert mode(mnt / "f") == 0o777
    volume.remount()
    assert mode(mnt / "f") == 0o777


@pytest.mark.parametrize("change", [append, truncate, open_truncating])
def test_roots_change_of_content_keeps_set_uid(volume, mnt, change):
    (mnt / "f").write_text("program")
    (mnt / "f").chmod(0o6755)
    change(mnt / "f")
    volume.remount()
    assert mode(mnt / "f") == 0o6755


def test_chown_clears_set_uid_on_files_only(mnt):
    populate(mnt, {"dir/f": ""})
    for path in (mnt / "dir", mnt / "dir/f"):
        path.chmod(0o6755)
        os.chown(path, ALICE, ALICE)
    assert (mode(mnt / "dir"), mode(mnt / "dir/f")) == (0o6755, 0o755)


@pytest.mark.parametrize("change", [append, truncate, open_truncating,
                                    lambda path: os.chown(path, ALICE, -1)])
def test_a_change_of_content_or_owner_clears_capabilities(mnt, change):
    (mnt / "f").write_text("program")
    os.setxattr(mnt / "f", linux.CAPABILITY, linux.CAP_NET_RAW)
    assert os.getxattr(mnt / "f", linux.CAPABILITY) == linux.CAP_NET_RAW
    change(mnt / "f")
    assert outcome(os.getxattr, mnt / "f", linux.CAPABILITY) == "ENODATA"


def test_the_largest_ids_are_kept(volume, mnt):
    (mnt / "f").touch()
    os.chown(mnt / "f", 2**32 - 2, 2**32 - 3)
    volume.remount()
    assert owner(mnt / "f") == (2**32 - 2, 2**32 - 3)


@pytest.mark.parametrize("nanoseconds", [0, 1234567890123456789, -1500000001, 2**33 * 10**9 + 1],
                         ids=["1970", "2009", "1969", "2242"])
def test_times_keep_their_nanoseconds(volume, mnt, nanoseconds):
    (mnt / "f").touch()
    os.utime(mnt / "f", ns=(nanoseconds + 1, nanoseconds))
    volume.remount()
    status = (mnt / "f").stat()
    assert (status.st_atime_ns, status.st_mtime_ns) == (nanoseconds + 1, nanoseconds)


def test_one_time_can_be_set_without_the_other(mnt):
    (mnt / "f").touch()
    os.utime(mnt / "f", ns=(LONG_AGO, LONG_AGO))
    run("touch", "-m", "-d", "@5", mnt / "f")
    assert ((mnt / "f").stat().st_atime_ns, (mnt / "f").stat().st_mtime) == (LONG_AGO, 5)


def times_moved(path, change):
    """Which of the path's times `change` brings to the present."""
    os.utime(path, ns=(LONG_AGO, LONG_AGO))
    time.sleep(0.025)
    start = time.time_ns() - 12 * 10**6  # a file system's clock may lag by a tick
    change()
    status = path.stat()
    return [name for name in ("atime", "mtime", "ctime")
            if start <= getattr(status, f"st_{name}_ns") <= time.time_ns()]


@pytest.mark.parametrize("change", CONTENT_CHANGES)
def test_a_change_of_content_moves_mtime_and_ctime(mnt, change):
    (mnt / "f").write_text("content")
    assert times_moved(mnt / "f", lambda: change(mnt / "f")) == ["mtime", "ctime"]


def test_writing_the_same_bytes_still_moves_mtime(mnt):
    with opened(mnt / "f") as fd:
        os.write(fd, b"same")
        assert times_moved(mnt / "f", lambda: os.pwrite(fd, b"same", 0)) == ["mtime", "ctime"]


def test_a_change_of_attributes_or_links_moves_only_ctime(mnt):
    file = mnt / "f"
    file.touch()
    assert times_moved(file, lambda: file.chmod(0o600)) == ["ctime"]
    assert times_moved(file, lambda: os.chown(file, ALICE, BOB)) == ["ctime"]
    assert times_moved(file, lambda: os.setxattr(file, "user.a", b"")) == ["ctime"]
    assert times_moved(file, lambda: os.link(file, mnt / "g")) == ["ctime"]
    assert times_moved(file, lambda: os.rename(mnt / "g", mnt / "h")) == ["ctime"]
    assert times_moved(file, lambda: os.unlink(mnt / "h")) == ["ctime"]


def test_a_directorys_times_follow_its_entries_but_not_their_content(mnt):
    folder, both = mnt / "dir", ["mtime", "ctime"]
    folder.mkdir()
    assert times_moved(folder, (folder / "f").touch) == both
    assert times_moved(folder, lambda: append(folder / "f")) == []
    assert times_moved(folder, lambda: os.rename(folder / "f", mnt / "f")) == both
    assert times_moved(folder, lambda: os.rename(mnt / "f", folder / "f")) == both
    assert times_moved(folder, (folder / "f").unlink) == both


def test_xattrs_of_every_size_are_kept(volume, mnt):
    values = {"user.empty": b"", "user.binary": b"\0\xff\0", "user.largest": noise(65536),
              "user." + "n" * 250: b"longest name", "trusted.t": b"t", "security.s": b"s"}
    (mnt / "f").touch()
    for name, value in values.items():
        os.setxattr(mnt / "f", name, value)
    volume.remount()
    assert {name: os.getxattr(mnt / "f", name) for name in os.listxattr(mnt / "f")} == values


def test_xattr_flags_and_errors(mnt):
    file = mnt / "f"
    file.touch()
    assert outcome(os.setxattr, file, "user.a", b"1", os.XATTR_REPLACE) == "ENODATA"
    os.setxattr(file, "user.a", b"2", os.XATTR_CREATE)
    assert outcome(os.setxattr, file, "user.a", b"3", os.XATTR_CREATE) == "EEXIST"
    assert os.getxattr(file, "user.a") == b"2"
    os.removexattr(file, "user.a")
    assert outcome(os.getxattr, file, "user.a") == "ENODATA"
    assert outcome(os.removexattr, file, "user.a") == "ENODATA"
    assert os.listxattr(file) == os.listxattr(mnt) == []


def test_trusted_xattrs_are_listed_for_root_only(mnt):
    (mnt / "f").touch()
    os.setxattr(mnt / "f", "trusted.t", b"")
    os.setxattr(mnt / "f", "user.u", b"")
    assert as_user(ALICE, os.listxattr, mnt / "f") == ["user.u"]
