"""The first mount of a directory."""

import os
import pty
import re
import socket
import stat
import subprocess

import pytest

import linux
import trees
from harness import (ALICE, GIB, MIB, NOBODY, PATIENCE, listing, mode, noise, opened, populate,
                     read, run)
from in_place import InPlace, capture, fault_environment, mounted, shell, with_open_fuse


def fill(root):
    populate(root, {"text": "one\n", "empty": "", "deep/er/large": noise(9 * MIB + 1),
                    "odd \n\t\x1b*@r1": "odd", os.fsdecode(b"\xff\xfe"): "bytes", "n" * 255: "long",
                    "deep/.yore/format": "only the root's is special"})
    os.link(root / "text", root / "deep/link")
    os.symlink("/etc/passwd", root / "outward")
    os.symlink("nowhere", root / "dangling")
    os.mkfifo(root / "fifo")
    os.mknod(root / "null", stat.S_IFCHR | 0o640, os.makedev(1, 3))
    with socket.socket(socket.AF_UNIX) as server:
        server.bind(str(root / "socket"))
    with opened(root / "holes") as fd:
        os.pwrite(fd, b"middle", 3 * MIB)
        os.ftruncate(fd, 6 * MIB)
    os.chown(root / "empty", ALICE, ALICE)
    os.chmod(root / "empty", 0o4711)
    os.setxattr(root / "text", "user.colour", b"\0red")
    os.setxattr(root / "deep/er/large", linux.CAPABILITY, linux.CAP_NET_RAW)
    os.setxattr(root / "text", linux.ACCESS_ACL, linux.acl(6, 4, 0, {ALICE: 6}, 6))
    os.setxattr(root, linux.DEFAULT_ACL, linux.acl(7, 5, 5, {ALICE: 7}, 7))
    os.utime(root / "fifo", ns=(1, -10**9 + 7))
    root.chmod(0o2751)


def test_everything_is_read_in_and_the_originals_are_untouched(new_directory, scratch):
    volume = new_directory(scratch / "disk")
    fill(volume.path)
    before = trees.capture(volume.path)
    volume.mount()
    trees.assert_shows(volume.path, before, ignore=("inode", "atime", "ctime"))
    assert {row["op"] for row in volume.log(path="deep/er/large")} == {"import"}
    assert read(volume.path / "deep/er/large@~1") == "ENOENT"
    assert os.stat(volume.path / "holes").st_blocks < 64
    volume.assert_remount_adds_nothing()
    volume.unmount()
    after = capture(volume.path)
    after["."]["ctime"] = before["."]["ctime"]
    assert trees.differences(after, before, ["atime"]) == []
    assert mode(volume.store) & 0o777 == 0o700


def test_a_store_fills_an_empty_directory(new_directory):
    first, second = new_directory("first"), new_directory("second")
    fill(first.path)
    moment = first.mount().moment()
    tree = trees.capture(first.path)
    first.unmount()
    first.store.rename(second.store)
    assert second.mount().moment() == moment
    second.assert_plain_is(tree)
    assert os.stat(second.plain / "holes").st_blocks < 64


def test_reading_leaves_access_times_alone(directory):
    populate(directory.path, {"d/f": "text"})
    for name in ("d/f", "d"):
        os.utime(directory.path / name, (1000, 2000))
    directory.mount()
    for root in (directory.path, directory.plain):
        assert [os.stat(root / name).st_atime for name in ("d/f", "d")] == [1000, 1000]


def test_a_huge_hole_costs_nothing(directory):
    with opened(directory.path / "sparse") as fd:
        os.pwrite(fd, b"end", 1024 * GIB)
    with opened(directory.mount().path / "sparse") as fd:
        assert os.pread(fd, 5, 1024 * GIB - 2) == b"\0\0end"
    assert directory.status()["store_bytes"] < 8 * MIB


def test_paths_longer_than_the_kernel_takes(directory):
    descend = "for i in $(seq 30); do n=$(printf %0200d $i); mkdir -p $n; cd -P $n; done; "
    run("bash", "-ec", descend + "echo one > f", cwd=directory.path)
    directory.mount()
    run("bash", "-ec", descend + "echo two >> f", cwd=directory.path)
    directory.unmount()
    assert run("bash", "-ec", descend + "cat f", cwd=directory.path).stdout == "one\ntwo\n"


def test_git_does_not_see_the_store(directory):
    shell(directory.path, "git init -q; echo one > f")
    for _ in range(2):
        (directory.unmount if directory.daemon else directory.mount)()
        assert run("git", "status", "--porcelain", cwd=directory.path).stdout == "?? f\n"


def test_another_mount_point_and_another_store(directory, scratch):
    populate(directory.path, {"f": "one"})
    point, store = scratch / "point", scratch / "store"
    point.mkdir()
    run("yore", "mount", directory.path, point, "--store", store)
    (point / "f").write_text("two")
    (point / "g").write_text("new")
    assert "another mount" in run("yore", "mount", directory.path, status=1).stderr
    run("yore", "unmount", point)
    assert listing(directory.path) == ["f", "g"]
    assert read(directory.path / "f") == "two"


@pytest.mark.parametrize("arguments, status, words", [
    (["missing"], 1, "No such file"),
    (["d/f"], 1, "Not a directory"),
    (["d", "d/sub"], 1, "must not lie inside"),
    (["d", "--store", "d/sub"], 1, "one inside the other"),
    (["d", "--store", "."], 1, "one inside the other"),
    (["d", "--store", "no/such"], 1, "cannot make the store"),
    (["d", "--store", ""], 2, "needs a path"),
    (["d", "-o", "nonsense"], 2, "unknown mount option"),
    (["--bare", "d"], 2, "needs a STORE and a MOUNTPOINT"),
    (["--bare", "s", "d", "--store", "t"], 2, "takes no --store"),
])
def test_a_wrong_command_line_changes_nothing(memory, arguments, status, words):
    populate(memory, {"d/f": "one", "d/sub/g": "two"})
    before = trees.capture(memory)
    assert words in run("yore", "mount", *arguments, cwd=memory, status=status).stderr
    trees.assert_shows(memory, before, ignore=["atime"])


@pytest.mark.parametrize("make", ["echo mine > .yore", "ln -s .. .yore",
                                  "mkdir .yore; echo mine > .yore/f"])
def test_something_else_called_dot_yore_is_left_alone(directory, make):
    shell(directory.path, make)
    before = trees.capture(directory.path)
    assert ".yore" in directory.try_mount().stderr
    trees.assert_shows(directory.path, before, ignore=["atime", "ctime"])


def test_too_little_room_is_refused_before_anything_is_written(new_directory, scratch):
    with mounted("tmpfs", scratch / "small", "-o", "size=16m") as small:
        volume = new_directory(small / "volume")
        populate(volume.path, {"f": noise(10 * MIB)})
        assert "make room" in volume.try_mount().stderr
        assert listing(volume.path) == ["f"]


def test_a_nested_mount_is_hidden_only_with_consent(directory):
    with mounted("tmpfs", directory.path / "nested") as nested:
        populate(nested, {"f": "elsewhere"})
        refusal = directory.try_mount()
        assert refusal.returncode == 1
        assert "'nested'" in refusal.stderr and "--skip-unreadable" in refusal.stderr
        assert listing(directory.path) == ["nested"]
        assert "'nested'" in directory.try_mount("--skip-unreadable").stderr
        assert directory.scan() == {"nested": "skipped"}
        populate(directory.path, {"nested/f": "the mount's"})
        assert "'nested/f'" in directory.unmount_behind()
        assert read(nested / "f") == "elsewhere"
    assert read(directory.mount().path / "nested/f") == "the mount's"


def test_an_ordinary_user_reads_in_what_is_theirs_and_hears_of_the_rest(memory):
    def scenario():
        with InPlace(memory / "volume", user=NOBODY) as volume:
            shell(volume.path, """mkdir -p shut/in; echo secret > shut/in/f; echo mine > own
                                  setfattr -n user.k -v v shut/in/f; setfacl -m u:1:r shut/in/f
                                  chmod 000 shut/in/f shut/in shut""", user=NOBODY)
            shell(volume.path, "echo root > theirs; chmod 600 theirs")
            before = trees.capture(volume.path)
            assert "'theirs': Permission denied" in volume.try_mount().stderr
            assert not volume.store.exists()
            volume.mount("--skip-unreadable")
            volume.assert_plain_is(before)
            script = "chmod 700 shut shut/in shut/in/f; cat shut/in/f; getfattr -d shut/in/f"
            shown = run("sh", "-ec", f"cd {volume.path}; {script}", user=NOBODY).stdout
            assert "secret" in shown and 'user.k="v"' in shown
            volume.unmount()
            assert read(volume.path / "theirs") == "root\n"
            assert "belongs to user" in run("yore", "mount", volume.path, status=1).stderr

    with_open_fuse(memory, scenario)


def test_progress_is_shown_on_a_terminal(directory, faults):
    populate(directory.path, {"large": noise(MIB) * 16})
    ours, theirs = pty.openpty()
    with open(ours, "rb", buffering=0) as terminal:
        subprocess.run(["yore", "mount", directory.path], stderr=theirs, timeout=PATIENCE,
                       env={**os.environ, **fault_environment(delay=60_000)}, check=True)
        os.close(theirs)
        run("yore", "unmount", directory.path)
        assert re.search(rb"reading in: [0-9.]+ MiB of 16.0 MiB", terminal.read(4096))
