"""What the follower cannot write or remove is owed, and never taken for an edit."""

import contextlib

import pytest

import trees
from harness import MIB, noise, populate, read, run
from in_place import UNFOLLOWED, mounted, shell

FILES = {"s/f": "old", "s/g": "gone", "s/d/h": "deep", "other": "other"}


@contextlib.contextmanager
def immutable(volume):
    run("chattr", "+i", volume.plain / "s")
    try:
        yield
    finally:
        run("chattr", "-i", volume.plain / "s")


@contextlib.contextmanager
def covered(volume):
    run("mount", "--no-canonicalize", "-t", "tmpfs", "none", volume.plain / "s")
    try:
        yield
    finally:
        run("umount", "--no-canonicalize", volume.plain / "s")


def test_a_name_that_was_refused_is_shown_and_written_at_unmount(directory):
    populate(directory.path, FILES)
    with immutable(directory.mount()):
        (directory.path / "s/new").write_text("precious")
        directory.scan()
        assert directory.status()["plain"]["unwritten"] == 1
        shown = directory.run("status", directory.path, status=None).stdout
        assert "'s/new'" in shown and "incomplete" in shown
    directory.unmount_and_compare()


@pytest.mark.parametrize("obstacle", [immutable, covered])
@pytest.mark.parametrize("script", [
    "echo precious > s/f; rm s/g; echo new > s/new",
    "echo precious > t; mv t s/f; mv s/g g; echo more >> g",
    "rm -r s",
    "rm -r s; mkdir s; printf old > s/f",
    "mv s t; echo precious > t/f",
    "rm -r s/d s/g; echo file > s/d; mkdir s/g; ln other s/link",
])
def test_what_could_not_be_followed_is_not_undone(directory, obstacle, script):
    populate(directory.path, FILES)
    with obstacle(directory.mount()):
        shell(directory.path, script)
        tree, moment = trees.capture(directory.path), directory.moment()
        assert "'s" in directory.unmount_behind()
    trees.assert_shows(directory.mount().path, tree, UNFOLLOWED)
    assert directory.moment() == moment
    directory.unmount_and_compare()


def test_an_edit_to_a_stale_file_is_kept(directory):
    populate(directory.path, FILES)
    with covered(directory.mount()):
        shell(directory.path, "printf mount > s/f; rm s/g")
        directory.unmount_behind()
    populate(directory.path, {"s/f": "plain", "s/g": "edited"})
    assert {"mount", "plain"} <= set(directory.mount().contents("s/f"))
    assert read(directory.path / "s/g") == "edited"
    directory.unmount_and_compare()


def test_pruning_keeps_what_stale_files_are_judged_by(directory):
    populate(directory.path, FILES)
    with covered(directory.mount()):
        for script in ("echo 1 > other", "rm s/g", "echo 2 > other", "echo two > s/f"):
            shell(directory.path, script)
            directory.scan()
        directory.run("prune", directory.path, "--before", "now", "--yes")
        directory.unmount_behind()
    with directory.without_follower() as root:
        directory.run("prune", root, "--before", "now", "--yes")
    directory.mount()
    assert [read(directory.path / name) for name in ("s/f", "s/g")] == ["two\n", "ENOENT"]
    assert directory.conflicts() == []


def test_a_half_written_file_is_no_edit_in_a_copy(new_directory, scratch):
    large = new_directory("large", external=True)
    with mounted("tmpfs", scratch / "small", "-o", "size=1m") as folder:
        small = new_directory(folder / "volume", external=True)
        small.store = large.store
        shell(small.path, "echo old > f; ln f g")
        (small.mount().path / "f").write_bytes(noise(3 * MIB))
        moment = small.moment()
        assert "'f'" in small.unmount_behind()
        run("cp", "-aT", small.path, large.path)
    assert large.mount().moment() == moment
    assert (large.path / "f").read_bytes() == noise(3 * MIB)
    large.unmount_and_compare()


@pytest.mark.usefixtures("faults")
def test_an_old_want_of_room_stops_no_later_pass(new_directory, memory, scratch):
    with mounted("tmpfs", scratch / "small", "-o", "size=1m") as folder:
        volume = new_directory(folder / "volume", external=True)
        volume.store = memory / "store"
        populate(volume.path, {"other": "other"})
        (volume.mount().path / "name").write_bytes(noise(3 * MIB))
        assert "'name'" in volume.unmount_behind()
        with volume.without_follower() as root:
            shell("/", f"rm {root}/name; mkdir {root}/name")
        assert "died" in volume.try_mount(kill=1).stderr
        with volume.without_follower() as root:
            populate(root, {"name/f": "small"})
        assert read(volume.mount().path / "name/f") == "small"
        volume.unmount_and_compare()
