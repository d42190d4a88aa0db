"""The plain copy follows the mount."""

import os
import re
import signal
import time
from pathlib import Path

import pytest

import linux
import trees
from harness import (ALICE, GIB, KIB, MIB, NOBODY, listing, noise, opened, populate, read, run,
                     wait_until)
from in_place import InPlace, capture, mounted, shell, with_open_fuse


def test_it_follows_unasked_and_passes_over_short_lived_files(directory, faults, scratch):
    directory.try_mount(log=scratch / "calls")
    (directory.path / "kept").write_text("one")
    for number in range(20):
        (directory.path / f"short{number}").write_text("gone at once")
        (directory.path / f"short{number}").unlink()
    wait_until(lambda: read(directory.plain / "kept") == "one")
    directory.await_follower()
    assert read(scratch / "calls").split().count("pwrite64") == 2  # .gitignore, and "kept"


def bytes_moved(volume):
    return sum(map(int, re.findall(r"[rw]char: (\d+)", read(f"/proc/{volume.daemon.pid}/io"))))


def test_a_small_write_to_a_large_file_costs_its_size(directory):
    with opened(directory.path / "large") as fd:
        os.write(fd, noise(16 * MIB))
        os.ftruncate(fd, 10 * GIB)
    os.utime(directory.path / "large", (1, 1))
    number = os.stat(directory.path / "large").st_ino
    directory.mount()
    for offset in (MIB, 5 * GIB):
        before = bytes_moved(directory)
        with opened(directory.path / "large") as fd:
            os.pwrite(fd, b"x" * 4 * KIB, offset)
        assert directory.scan() == {}
        assert bytes_moved(directory) - before < 256 * KIB
        with opened(directory.plain / "large") as fd:
            assert os.pread(fd, 4 * KIB, offset) == b"x" * 4 * KIB
            assert os.fstat(fd).st_ino == number


def test_renaming_a_directory_is_one_rename(directory, faults, scratch):
    populate(directory.path, {f"a/d/{number}": "text" for number in range(50)})
    directory.mount().unmount()
    with directory.without_follower() as root:
        (root / "a/d").rename(root / "moved")
    directory.try_mount(log=scratch / "calls")
    calls = read(scratch / "calls").split()
    assert [call for call in calls if call.startswith(("rename", "link", "pwrite64"))] == [
        "renameat"]
    assert len(listing(directory.plain / "moved")) == 50


def test_files_and_directories_that_change_places_are_not_written_again(directory):
    populate(directory.path, {"a/b/c/f": "f", "x": "x", "y": "y", "p/1": "1", "q/2": "2"})
    numbers = {entry["inode"] for entry in trees.capture(directory.path).values()}
    shell(directory.mount().path, """mv a/b/c c; mv a/b c/b; mv a c/b/a; mv c a
                                     mv x t; mv y x; mv t y; mv p t; mv q p; mv t q""")
    directory.unmount_and_compare()
    assert {entry["inode"] for entry in capture(directory.path).values()} == numbers


@pytest.mark.parametrize("ending", ["umount", "fusermount3", "SIGTERM"])
def test_every_way_of_unmounting_leaves_it_current(directory, ending):
    shell(directory.mount().path, "mkdir d; echo one > d/f; ln d/f g; ln -s d l; chmod 500 d")
    tree = trees.capture(directory.path)
    if ending == "SIGTERM":
        directory.daemon.send(signal.SIGTERM)
    else:
        run(ending, *["-u"] * (ending == "fusermount3"), directory.path)
    directory.wait_for_exit()
    directory.assert_plain_is(tree)


def test_it_follows_no_symlink_out(directory, memory):
    populate(memory, {"outside/f": "outside", "outside/gone": "two"})
    populate(directory.path, {"d/f": "one", "d/gone": "two", "g": "three"})
    outside = trees.capture(memory / "outside")
    directory.mount()
    shell(directory.plain, f"rm -r d g; ln -s {memory}/outside d; ln -s {memory}/outside/f g")
    shell(directory.path, "echo more >> d/f; rm d/gone; echo new > d/new; echo 3 >> g; chmod 0 g d")
    directory.scan()
    trees.assert_shows(memory / "outside", outside, ignore=["atime"])
    assert os.readlink(directory.path / "d.conflict-1") == f"{memory}/outside"
    assert os.readlink(directory.path / "g@~1") == f"{memory}/outside/f"
    directory.unmount_and_compare()


def test_what_the_file_system_cannot_hold_is_said_once_and_is_no_edit(directory, faults):
    lacking = "setxattr fchownat linkat symlinkat fallocate64"
    directory.try_mount(refuse=lacking)
    for name in "ab":
        populate(directory.path, {name: noise(64 * KIB)})
        os.chown(directory.path / name, ALICE, ALICE)
        os.chmod(directory.path / name, 0o4755)
        os.setxattr(directory.path / name, "user.k", b"v")
        shell(directory.path, f"ln {name} {name}2; ln -s {name} {name}3")
        assert directory.scan() == {}
    shell(directory.path, "mv a moved; fallocate --punch-hole -o 4096 -l 8192 b")
    assert directory.scan() == {}
    for words in ("owners", "attributes", "hard links", "cannot write"):
        assert sum(words in warning for warning in directory.warnings()) == 1
    assert os.stat(directory.plain / "moved").st_mode & 0o7777 == 0o755
    for name in ("moved", "a2", "b", "b2"):
        assert (directory.plain / name).read_bytes() == (directory.path / name).read_bytes()
    tree, moment = trees.capture(directory.path), directory.moment()
    assert "'a3'" in directory.unmount_behind()
    directory.try_mount(refuse=lacking)
    assert directory.moment() == moment
    assert "'b3'" in directory.unmount_behind()
    directory.mount()
    trees.assert_shows(directory.path, tree)
    assert os.readlink(directory.plain / "a3") == "a"


def test_a_full_disk_delays_a_file_and_makes_no_edit(new_directory, scratch, memory):
    with mounted("tmpfs", scratch / "small", "-o", "size=8m") as small:
        volume = new_directory(small / "volume", external=True)
        volume.store = memory / "store"
        populate(volume.path, {"filler": noise(5 * MIB), "saved": "old", "grown": "old"})
        volume.mount()
        populate(volume.path, {"new": noise(4 * MIB, 1), "small": "fits"})
        (volume.path / "new").rename(volume.path / "saved")
        with open(volume.path / "grown", "ab") as file:
            file.write(noise(4 * MIB, 2))
        tree, moment = trees.capture(volume.path), volume.moment()
        assert "not up to date" in volume.run("unmount", volume.path, status=1).stderr
        volume.wait_for_exit()
        assert read(volume.path / "saved") == "old"
        run("mount", "-o", "remount,size=32m", small)
        assert volume.mount().moment() == moment
        volume.unmount()
        volume.assert_plain_is(tree)


def test_an_ordinary_user_follows_shut_files_and_directories(memory):
    def scenario():
        with InPlace(memory / "volume", user=NOBODY) as volume:
            volume.mount()
            for script in ["mkdir -p a/b c; echo one > a/b/f; echo x > a/x; chmod 0 a/b/f a/b a",
                           """chmod 700 a a/b a/b/f; echo two >> a/b/f; rm a/x; mv a/b c/b
                              setfattr -n user.k -v v c/b/f; echo new > a/new
                              chmod 0 c/b/f c/b a; chmod 555 c ."""]:
                shell("/", f"cd {volume.path}; {script}", user=NOBODY)
                moment = volume.moment()
                assert volume.scan() == {}
                volume.remount()
                assert volume.moment() == moment and volume.warnings() == []
            plain = capture(volume.plain)
            assert {name: entry["mode"] for name, entry in plain.items()} == {
                ".": 0o555, "a": 0, "a/new": 0o644, "c": 0o555, "c/b": 0, "c/b/f": 0}
            assert plain["c/b/f"]["xattrs"] == {"user.k": b"v"}
            assert read(volume.plain / "c/b/f") == "one\ntwo\n"

    with_open_fuse(memory, scenario)


def test_a_default_acl_does_not_leak_into_files_that_have_none(directory):
    os.setxattr(directory.path, linux.DEFAULT_ACL, linux.acl(7, 5, 5, {ALICE: 7}, 7))
    shell(directory.mount().path, "echo one > f; mkdir d; setfacl -bk f d")
    directory.unmount_and_compare()


def test_a_bare_store_gets_a_plain_copy_and_keeps_the_files_that_were_there(new_directory):
    volume = new_directory(external=True)
    with volume.without_follower() as root:
        populate(root, {"d/stored": "stored", "same": "same", "both": "stored"})
    time.sleep(0.02)
    populate(volume.path, {"d/plain": "plain", "same": "same", "both": "plain"})
    volume.mount()
    assert listing(volume.path / "d") == ["plain", "stored"]
    assert volume.contents("same") == ["same"]
    assert volume.contents("both")[:2] == ["plain", "stored"]
    volume.unmount_and_compare()
    assert not (volume.path / ".yore").exists()


def test_changes_that_commands_make_are_followed_and_clones_are_not(directory):
    populate(directory.path, {"d/e/f": "one", "g": "two"})
    moment = directory.mount().moment()
    shell(directory.path, "rm -r d; echo changed > g")
    directory.scan()
    directory.run("restore", directory.path, "--at", moment)
    clone = Path(directory.run("clone", "other", directory.path).stdout.strip())
    (clone / "only in the clone").write_text("three")
    directory.unmount_and_compare()
    assert read(directory.path / "d/e/f") == "one"


def test_pruning_and_purging_bring_no_stale_file_back(directory):
    populate(directory.path, {"secret": "secret", "old": "one", "kept": "one"})
    (directory.mount().path / "secret").unlink()
    directory.run("purge", directory.path / "secret", "--yes")
    assert not (directory.plain / "secret").exists()
    directory.unmount()
    with directory.without_follower() as root:
        shell("/", f"cd {root}; rm old; echo two > kept; echo three > kept")
        directory.run("prune", root, "--before", "now", "--yes")
        directory.run("pack", root)
    assert listing(directory.mount().path) == ["kept"]
    assert read(directory.path / "kept") == "three\n" and directory.warnings() == []
    directory.unmount_and_compare()


def test_the_other_names_mount_too(directory, programs, scratch):
    point = scratch / "point"
    point.mkdir()
    for name, *options in [("wayback",), ("mount.wayback", "-n"),
                           ("mount.yore", "-s", "-o", "rw,noauto,x-a=b", "-t", "yore")]:
        (scratch / name).symlink_to(programs / "yore")
        for _ in range(1 if name == "wayback" else 2):  # `mount -a` asks again
            run(scratch / name, directory.path, point, *options)
        (point / name).write_text(name)
        run("yore", "unmount", directory.path)
        assert read(directory.path / name) == name
    run(scratch / "mount.yore", directory.path, point, "-f")
    assert listing(point) == []
    run(scratch / "mount.yore", directory.store, point, "-o", "bare,ro")
    assert read(point / "wayback") == "wayback"
    run("yore", "unmount", point)
