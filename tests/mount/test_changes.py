"""Every change is kept, and nothing else is."""

import os

import pytest

import linux
import trees
from harness import ALICE, BOB, KIB, MIB, at, noise, opened, populate, read, run


def write(root):
    with opened(root / "f", os.O_WRONLY) as fd:
        os.write(fd, b"new")


def allocate(root):
    with opened(root / "f", os.O_WRONLY) as fd:
        linux.fallocate(fd, 0, 0, 100)


def copy(root):
    with opened(root / "g", os.O_RDONLY) as source, opened(root / "f", os.O_WRONLY) as target:
        linux.copy_range(source, target, 3)


CHANGES = [
    ("create", "new", lambda root: os.close(os.open(root / "new", os.O_CREAT))),
    ("mkdir", "new", lambda root: os.mkdir(root / "new")),
    ("symlink", "new", lambda root: os.symlink("f", root / "new")),
    ("mknod", "new", lambda root: os.mkfifo(root / "new")),
    ("link", "new", lambda root: os.link(root / "f", root / "new")),
    ("write", "f", write),
    ("truncate", "f", lambda root: os.truncate(root / "f", 1)),
    ("allocate", "f", allocate),
    ("copy", "f", copy),
    ("chmod", "f", lambda root: os.chmod(root / "f", 0o600)),
    ("chmod", "dir", lambda root: os.chmod(root / "dir", 0o700)),
    ("chmod", ".", lambda root: os.chmod(root, 0o711)),
    ("chown", "f", lambda root: os.chown(root / "f", ALICE, BOB)),
    ("utimes", "f", lambda root: os.utime(root / "f", (1, 2))),
    ("setxattr", "f", lambda root: os.setxattr(root / "f", "user.a", b"new")),
    ("removexattr", "f", lambda root: os.removexattr(root / "f", "user.a")),
    ("rename", "g", lambda root: os.rename(root / "f", root / "g")),
    ("rename", "new", lambda root: os.rename(root / "dir", root / "new")),
    ("exchange", "g", lambda root: linux.rename(root / "f", root / "g", linux.RENAME_EXCHANGE)),
    ("unlink", "f", lambda root: os.unlink(root / "f")),
    ("rmdir", "dir", lambda root: os.rmdir(root / "dir")),
]


@pytest.mark.parametrize("op, path, change", CHANGES, ids=[f"{op} {p}" for op, p, _ in CHANGES])
def test_a_change_is_one_logged_step_with_both_sides_readable(volume, mnt, op, path, change):
    populate(mnt, {"f": "first", "g": "second"})
    os.setxattr(mnt / "f", "user.a", b"old")
    (mnt / "dir").mkdir()
    start, before = volume.moment(), trees.capture(mnt)
    change(mnt)
    end, after = volume.moment(), trees.capture(mnt)
    volume.remount()
    assert end == f"r{int(start[1:]) + 1}"
    assert [(row["moment"], row["op"], row["path"])
            for row in volume.log("--writes", "--since", start)] == [(end, op, path)]
    trees.assert_shows(volume.at(start), trees.as_past(before))
    trees.assert_shows(volume.at(end), trees.as_past(after))


def test_each_write_through_one_handle_is_kept(volume, mnt):
    with opened(mnt / "f") as fd:
        start = int(volume.moment()[1:])
        for number in range(300):
            os.pwrite(fd, b"%03d" % number, 0)
    volume.remount()
    assert [read(at(mnt / "f", f"r{start + number}")) for number in range(301)] == [
        "", *(f"{number:03}" for number in range(300))]


def test_reading_changes_nothing(volume, mnt, scratch):
    populate(mnt, {"dir/f": "one"})
    populate(mnt, {"dir/f": "two"})
    os.symlink("dir/f", mnt / "link")
    volume.remount()
    moment, tree = volume.moment(), trees.capture(mnt)
    run("cp", "-a", mnt, scratch / "present")
    run("cp", "-a", volume.at(moment), scratch / "past")
    assert read(at(mnt / "dir/f", "~1")) == "one"
    os.close(os.open(mnt / "dir/f", os.O_RDWR | os.O_CREAT))
    volume.log()
    volume.remount()
    assert volume.moment() == moment
    trees.assert_shows(mnt, tree)


@pytest.mark.parametrize("flags", [0, os.O_TRUNC], ids=["in place", "after O_TRUNC"])
@pytest.mark.parametrize("piece", [10000, 4 * MIB], ids=["in pieces", "at once"])
def test_rewriting_the_same_bytes_stores_no_data(volume, mnt, flags, piece):
    content = noise(4 * MIB)
    (mnt / "f").write_bytes(content)
    volume.remount()
    before = volume.logged_bytes()
    assert before > 3 * MIB
    with opened(mnt / "f", os.O_WRONLY | flags) as fd:
        for offset in range(0, len(content), piece):
            os.write(fd, content[offset:offset + piece])
    volume.remount()
    assert (mnt / "f").read_bytes() == content
    assert volume.logged_bytes() - before < 256 * KIB


@pytest.mark.parametrize("flags", [0, os.O_TRUNC], ids=["in place", "after O_TRUNC"])
def test_rewriting_nearly_the_same_bytes_keeps_the_difference(volume, mnt, flags):
    old = noise(300 * KIB)
    new = bytearray(old)
    for offset in (0, 4095, 64 * KIB, len(old) - 1):
        new[offset] ^= 1
    (mnt / "f").write_bytes(old)
    with opened(mnt / "f", os.O_WRONLY | flags) as fd:
        os.write(fd, new)
    volume.remount()
    assert (mnt / "f").read_bytes() == new
    assert at(mnt / "f", "~1").read_bytes() == old


def test_bytes_skipped_in_a_rewrite_after_truncation_are_zero(volume, mnt):
    content = noise(200 * KIB)
    (mnt / "f").write_bytes(content)
    with opened(mnt / "f", os.O_WRONLY | os.O_TRUNC) as fd:
        os.pwrite(fd, content[100 * KIB:150 * KIB], 100 * KIB)
    volume.remount()
    assert (mnt / "f").read_bytes() == bytes(100 * KIB) + content[100 * KIB:150 * KIB]
