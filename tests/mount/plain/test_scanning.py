"""Changes that are made behind the mount's back."""

import concurrent.futures
import contextlib
import os
import subprocess
import time

import pytest

import trees
from harness import KIB, MIB, listing, mode, noise, opened, populate, read, run, wait_until
from in_place import UNFOLLOWED, capture, shell


def test_changes_made_while_unmounted_become_history(directory):
    populate(directory.path, {"edited": "one", "gone/f": "two", "kind": "file", "same": "x"})
    moment = directory.mount().moment()
    directory.unmount()
    shell(directory.path, "echo 1 > edited; rm -r gone kind; mkdir kind; echo 3 > kind/new")
    tree = capture(directory.path)
    directory.mount()
    trees.assert_shows(directory.path, tree, UNFOLLOWED)
    assert directory.contents("edited") == ["1\n", "one"]
    assert directory.contents("same") == ["x"]
    assert read(directory.at(moment) / "gone/f") == "two"
    assert directory.log(path="edited")[0]["op"] == "scan"


def test_an_edit_that_keeps_size_and_time_is_found(directory):
    populate(directory.path, {"f": "one", "a/v": "1.0.1", "b/v": "1.0.2"})
    shell(directory.path, "touch -d @1 f a/v b/v")
    directory.mount().unmount()
    shell(directory.path, "printf two > f; touch -d @1 f; mv a t; mv b a; mv t b")
    directory.mount()
    assert [read(directory.path / name) for name in ("f", "a/v", "b/v")] == [
        "two", "1.0.2", "1.0.1"]


@pytest.mark.parametrize("size", [4 * KIB, 9 * MIB])
def test_only_the_blocks_that_changed_are_stored(directory, size):
    populate(directory.path, {"f": noise(12 * MIB)})
    directory.mount().unmount()
    before = directory.logged_bytes()
    with opened(directory.path / "f") as fd:
        os.pwrite(fd, noise(size, 1), MIB)
    tree = capture(directory.path)
    trees.assert_shows(directory.mount().path, tree, UNFOLLOWED)
    assert len(directory.log(path="f")) == 2
    assert (directory.path / "f@~1").read_bytes() == noise(12 * MIB)
    directory.unmount()
    assert directory.logged_bytes() - before < size * 1.01 + 4 * KIB


def test_new_and_broken_hard_links_keep_the_old_file_its_history(directory):
    shell(directory.path, "echo one > m; echo two > p; ln p q")
    directory.mount()
    numbers = {name: os.stat(directory.path / name).st_ino for name in "mq"}
    shell(directory.plain, "ln m a; ln m z; echo three > t; mv t p")
    assert directory.scan() == {"a": "added", "z": "added", "p": "changed"}
    trees.assert_shows(directory.path, capture(directory.plain), UNFOLLOWED)
    assert {name: os.stat(directory.path / name).st_ino for name in "mq"} == numbers
    assert directory.contents("q") == ["two\n"]


def test_a_scan_lists_what_it_records_and_a_dry_run_records_nothing(directory):
    populate(directory.path, {"edited": "one", "gone": "two"})
    moment = directory.mount().moment()
    assert [read(directory.path / name) for name in ("edited", "new")] == ["one", "ENOENT"]
    shell(directory.plain, "printf 1 > edited; rm gone; printf 3 > new")
    found = {"edited": "changed", "gone": "removed", "new": "added"}
    assert directory.scan("--dry-run") == found
    assert directory.moment() == moment
    assert directory.scan() == found
    assert [read(directory.path / name) for name in found] == ["1", "ENOENT", "3"]


def test_a_shell_that_was_inside_is_warned_of_and_can_scan(directory):
    script = "read go; echo typed > f; yore scan; yore unmount ."
    with subprocess.Popen(["sh", "-ec", script], cwd=directory.path, text=True,
                          stdin=subprocess.PIPE, stdout=subprocess.PIPE) as inside:
        assert f"sh {inside.pid}" in directory.try_mount().stderr
        assert inside.communicate("\n")[0].split() == ["added", "f"]
    directory.wait_for_exit()
    assert directory.try_mount().stderr == ""


@pytest.mark.parametrize("save", ["printf mount > f", "printf mount > t; mv t f"])
def test_if_both_sides_change_a_file_both_contents_are_kept(directory, save):
    populate(directory.path, {"f": "one"})
    directory.mount()
    (directory.plain / "f").write_text("plain")
    shell(directory.path, save)
    directory.unmount_and_compare()
    directory.mount()
    assert directory.contents("f")[:2] == ["mount", "plain"]
    [conflict] = directory.status()["plain"]["conflicts"]
    assert read(directory.at(conflict["mount_side"]) / "f") == "mount"
    assert read(directory.at(conflict["plain_side"]) / "f") == "plain"
    assert "both sides changed 'f'" in directory.run("status", directory.path).stdout
    directory.scan("--dismiss")
    assert directory.conflicts() == []


def test_a_conflict_does_not_disturb_an_open_file(directory):
    with opened(directory.mount().path / "f") as fd:
        (directory.plain / "f").write_text("plain")
        os.write(fd, b"mount")
        directory.scan()
        os.write(fd, b" and more")
    assert read(directory.path / "f") == "mount and more"
    assert "plain" in directory.contents("f")
    directory.unmount_and_compare()


def test_after_a_crash_the_later_edit_is_the_present(directory):
    populate(directory.path, {"f": "one"})
    (directory.mount().path / "f").write_text("mount")
    directory.crash()
    time.sleep(0.02)
    (directory.path / "f").write_text("plain")
    assert directory.mount().contents("f")[:2] == ["plain", "mount"]
    directory.assert_remount_adds_nothing()
    directory.unmount_and_compare()


@pytest.mark.parametrize("plain, mount, expected", [
    ("printf edit > d/f", "rm -r d", {"d/f": "edit", "d/g": "ENOENT"}),
    ("printf new > d/new", "rm -r d", {"d/new": "new", "d/f": "ENOENT"}),
    ("printf edit > d/f", "mv d e", {"e/f": "edit", "e/g": "two"}),
    ("printf edit > d/f", "mv d/f h", {"d/f": "edit", "h": "one"}),
    ("printf edit > d/f", "ln d/f h", {"d/f": "edit", "h": "edit"}),
    ("printf edit > d/f", "chmod 600 d/f", {"d/f": "edit"}),
    ("rm -r d", "printf edit > d/f", {"d/f": "edit", "d/g": "ENOENT"}),
    ("mkdir n; printf 1 > n/a", "mkdir n; printf 2 > n/b", {"n/a": "1", "n/b": "2"}),
    ("printf 1 > n", "mkdir n; printf 2 > n/b", {"n.conflict-1": "1", "n/b": "2"}),
    ("mkdir n; printf 1 > n/a", "printf 2 > n", {"n.conflict-1/a": "1", "n": "2"}),
    ("mkdir e; printf 1 > e/a", "mv d e", {"e.conflict-1/a": "1", "e/f": "one"}),
    ("printf new > d/new", "rm -r d; printf 2 > d", {"d.conflict-1/new": "new", "d": "2"}),
])
def test_nothing_is_lost_when_the_sides_collide(directory, plain, mount, expected):
    populate(directory.path, {"d/f": "one", "d/g": "two"})
    directory.mount()
    shell(directory.plain, plain)
    shell(directory.path, mount)
    directory.scan()
    assert {name: read(directory.path / name) for name in expected} == expected
    directory.unmount_and_compare()


def test_a_mode_from_one_side_and_content_from_the_other_are_merged(directory):
    populate(directory.path, {"f": "one"})
    (directory.mount().plain / "f").chmod(0o600)
    (directory.path / "f").write_text("two")
    directory.scan()
    assert (mode(directory.path / "f"), read(directory.path / "f")) == (0o600, "two")
    assert directory.conflicts() == []


@contextlib.contextmanager
def held_at(gate):
    """Waits until the daemon reaches the call, and holds it there."""
    with open(gate, "w"):
        gate.unlink()
        yield


@pytest.mark.parametrize("before, after, expected", [
    ("printf ' two' >> log", "printf ' three' >> log", {"log": "one two three"}),
    ("printf 1 > new", "printf 2 >> new", {"new": "12"}),
    ("printf 1 > new", "mv new saved", {"new": "ENOENT", "saved": "1"}),
    ("mkdir new", "rmdir new", {"new": "ENOENT"}),
    ("rm log", "printf one > log", {"log": "one"}),
    ("printf ' two' >> log", "printf one > log", {"log": "one"}),
])
@pytest.mark.usefixtures("faults")
def test_what_a_scan_saw_is_not_put_back(directory, scratch, before, after, expected):
    populate(directory.path, {"log": "one", "spare": ""})
    assert directory.try_mount(gates=scratch).returncode == 0
    shell(directory.plain, f"ln -s log link; {before}")
    os.mkfifo(scratch / "readlinkat")
    with concurrent.futures.ThreadPoolExecutor() as pool:
        scan = pool.submit(directory.scan)
        with held_at(scratch / "readlinkat"):
            (directory.path / "spare").unlink()
            os.mkfifo(scratch / "unlinkat")
        with held_at(scratch / "unlinkat"):
            shell(directory.plain, after)
        scan.result()
    directory.scan()
    assert {name: read(directory.path / name) for name in expected} == expected
    assert directory.conflicts() == []
    directory.unmount_and_compare()


@pytest.mark.usefixtures("faults")
def test_staging_keeps_the_time_that_a_scan_saw(new_directory, scratch):
    volume = new_directory(external=True)
    (volume.path / "d").mkdir()
    assert volume.try_mount(gates=scratch).returncode == 0
    shell(volume.plain, "ln -s d link; touch -d @1000 .")
    os.mkfifo(scratch / "readlinkat")
    with concurrent.futures.ThreadPoolExecutor() as pool:
        scan = pool.submit(volume.scan)
        with held_at(scratch / "readlinkat"):
            (volume.path / "d/new").touch()
        scan.result()
    assert [os.stat(root).st_mtime for root in (volume.path, volume.plain)] == [1000, 1000]


def test_scans_while_both_sides_are_busy(directory):
    script = """for i in $(seq 40); do
                    echo $i >> d/$0.log; echo $i > d/$0.new; mv d/$0.new d/$0.saved
                    mkdir -p $0/$i; echo $i > $0/$i/f; rm -rf $0/$((i - 3))
                done"""
    (directory.path / "d").mkdir()
    directory.mount()
    writers = [subprocess.Popen(["sh", "-ec", script, side], cwd=root)
               for side, root in [("mount", directory.path), ("plain", directory.plain)]]
    while any(writer.poll() is None for writer in writers):
        directory.scan()
    assert [writer.returncode for writer in writers] == [0, 0]
    directory.scan()
    assert listing(directory.path / "d") == ["mount.log", "mount.saved", "plain.log", "plain.saved"]
    for side in ("mount", "plain"):
        assert read(directory.path / f"d/{side}.log").split() == [str(n + 1) for n in range(40)]
        assert read(directory.path / f"d/{side}.saved") == "40\n"
        assert listing(directory.path / side) == ["38", "39", "40"]
    assert directory.conflicts() == []
    directory.unmount_and_compare()


def test_the_follower_scans_once_it_meets_an_edit(directory):
    populate(directory.path, {"f": "one"})
    shell(directory.mount().plain, "printf edit > f; printf new > g")
    (directory.path / "f").unlink()
    wait_until(lambda: listing(directory.path) == ["f", "g"])


@pytest.mark.parametrize("external", [False, True], ids=["own store", "store elsewhere"])
@pytest.mark.parametrize("command", ["mv", "cp -a"])
def test_a_moved_or_copied_directory_gains_no_versions(new_directory, command, external):
    old, new = new_directory("old", external=external), new_directory("new", external=external)
    shell(old.mount().path, "mkdir d; echo 1 > d/f; echo 2 > d/f; ln d/f g; ln -s d l; mkfifo p")
    old.scan()
    shell(old.path, "echo 3 > d/f; mv d e")
    moment = old.moment()
    old.crash()
    run(*command.split(), "-T", old.path, new.path)
    new.store = old.store if external else new.store
    assert new.mount().moment() == moment
    assert new.contents("e/f")[:3] == ["3\n", "2\n", "1\n"]
    new.unmount()
    if external and command == "cp -a":
        assert "another directory" in old.try_mount().stderr


def test_a_store_refuses_an_unrelated_directory(new_directory):
    right, wrong = new_directory("right", external=True), new_directory("wrong", external=True)
    populate(right.path, {"thesis": "one"})
    populate(wrong.path, {"photo": "two"})
    right.mount().unmount()
    wrong.store = right.store
    assert "another directory" in wrong.try_mount().stderr
    assert listing(right.mount().path) == ["thesis"]


def test_removing_everything_while_unmounted_is_recorded(directory):
    populate(directory.path, {"f": "one"})
    directory.mount().unmount()
    (directory.path / "f").unlink()
    assert listing(directory.mount().path) == []
    assert read(directory.path / "f@~1") == "one"


def test_a_bare_mount_has_nothing_to_scan(volume):
    assert "no plain copy" in volume.run("scan", volume.path, status=1).stderr


@pytest.mark.parametrize("kept, parted", ["ab", "ba"])
def test_a_hard_link_that_was_made_a_copy_stays_apart(directory, kept, parted):
    shell(directory.path, "echo one > a; ln a b")
    directory.mount().unmount()
    shell(directory.path, f"rm {parted}; cp {kept} {parted}; chmod 600 {parted}")
    tree = capture(directory.path)
    trees.assert_shows(directory.mount().path, tree, UNFOLLOWED)
    (directory.path / kept).write_text("two")
    directory.unmount_and_compare()
    assert read(directory.path / parted) == "one\n"


def test_a_copy_that_lost_its_hard_links_gains_no_versions(new_directory):
    old, new = new_directory("old"), new_directory("new")
    shell(old.path, "echo one > a; ln a b")
    moment = old.mount().moment()
    old.unmount()
    run("cp", "-aT", "--no-preserve=links", old.path, new.path)
    assert new.mount().moment() == moment
    new.assert_remount_adds_nothing()


def test_a_store_does_not_fill_the_mount_point_of_an_absent_disk(new_directory):
    right, empty = new_directory("right", external=True), new_directory("empty", external=True)
    populate(right.path, {"thesis": "one"})
    right.mount().unmount()
    empty.store = right.store
    assert "disk is not mounted" in empty.try_mount().stderr
    assert listing(empty.path) == []
    moment = right.mount().moment()
    right.unmount()
    with right.without_follower() as root:
        run("cp", "-aT", root, empty.path)
    assert empty.mount().moment() == moment


def test_a_dry_run_records_no_conflict(directory):
    populate(directory.path, {"f": "one"})
    (directory.mount().plain / "f").write_text("plain")
    (directory.path / "f").write_text("mount")
    assert directory.scan("--dry-run") == {"f": "changed"}
    assert read(directory.plain / "f") == "plain" and directory.conflicts() == []
