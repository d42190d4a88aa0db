"""yore undo takes back one command, and nothing else."""

import os
import threading
import time

import pytest

import trees
from changing import UNSTABLE, assert_sound, command, effects, files
from harness import json_lines, populate, read

TREE = {"src/a": "a", "src/b": "b", "src/lib/c": "c", "top": "top"}


def last_command(volume):
    return volume.log("--commands")[0]["command"]


@pytest.mark.parametrize("script", [
    "rm -rf src",
    "sed -i s/a/x/ src/a; echo more >> top; truncate -s 0 src/b",
    "mv src/a src/b; mv src/lib lib; mv src lib/src",
    "chmod -R 0 src; chown -R 61001 src; setfattr -n user.x -v 1 top; touch -d @5 src/a",
    "cp -a src copy; ln top copy/hard; ln -s top link; mkdir -p x/y/z",
    "rm -r src; echo file > src; rm top; mkdir top; echo > top/inner",
])
def test_undo_gives_back_the_same_inodes_and_can_be_undone(volume, mnt, script):
    populate(mnt, TREE)
    before = trees.capture(mnt)
    command(script, mnt)
    after = trees.capture(mnt)
    volume.run("undo", cwd=mnt)
    trees.assert_shows(mnt, before, ignore=trees.TIMES)
    volume.run("undo", cwd=mnt)
    trees.assert_shows(mnt, after, ignore=trees.TIMES)


def test_what_was_only_removed_keeps_its_mtime_and_what_was_edited_does_not(volume, mnt):
    command("echo 1 > gone; echo 1 > edited; echo 1 > replaced; touch -d @1000 *", mnt)
    command("rm gone; echo 2 > edited; sed -i s/1/2/ replaced", mnt)
    assert effects(volume, "undo") == {("added", "gone"), ("changed", "edited"),
                                       ("changed", "replaced")}
    assert [(mnt / name).stat().st_mtime == 1000 for name in ("gone", "edited", "replaced")] == [
        True, False, False]


def test_the_work_of_others_in_between_stays(volume, mnt, scratch):
    populate(mnt, TREE)
    os.mkfifo(scratch / "turn")
    other = threading.Thread(target=command, args=(
        f"cat {scratch}/turn; echo mine > src/other; echo > {scratch}/turn", mnt))
    other.start()
    command(f"rm src/a; echo > {scratch}/turn; cat {scratch}/turn; rm src/b", mnt)
    other.join()
    assert "2 added" in volume.run("undo", mnt).stdout
    assert files(mnt) == {**TREE, "src/other": "mine\n"}


def test_a_pause_ends_a_command(volume, mnt):
    populate(mnt, {"early": "1"})
    time.sleep(3.05)
    populate(mnt, {"late": "2", "later": "3"})
    volume.run("undo", mnt)
    assert files(mnt) == {"early": "1"}


def test_the_command_is_chosen_by_path_or_id_and_idle_ones_are_passed_over(volume, mnt):
    populate(mnt, TREE)
    command("rm -r src/lib", mnt)
    command("echo 1 > one", mnt)
    one = last_command(volume)
    command("echo 2 > two", mnt)
    command("touch lock; rm lock", mnt)
    assert effects(volume, "undo", "--dry-run", cwd=mnt / "src") == {("removed", "two")}
    assert effects(volume, "undo", "src/lib/c") == {("added", "src/lib"), ("added", "src/lib/c")}
    assert effects(volume, "undo", "--command", one) == {("removed", "one")}
    assert effects(volume, "undo", "--command", one) == set()
    assert files(mnt) == {**TREE, "two": "2\n"}
    assert "no command" in volume.run("undo", mnt, "--command", "r99999", status=1).stderr
    assert "no command" in volume.run("undo", mnt, "--command", "r1", status=1).stderr
    volume.run("undo", mnt, "--command", "last", status=2)


def test_a_new_volume_has_nothing_to_undo(volume, mnt):
    assert "no command" in volume.run("undo", mnt, status=1).stderr


@pytest.mark.parametrize("script, later, path, forced", [
    ("echo 1 > top", "echo 2 > top", "top", TREE),
    ("echo 1 > top", "sed -i s/1/2/ top", "top", TREE),
    ("echo 1 > src/lib/c", "rm -r src/lib", "src/lib/c", TREE),
    ("rm top", "echo 2 > top", "top", TREE),
    ("rm top", "mkdir top; touch top/f", "top", TREE),
    ("rm src/lib/c", "rmdir src/lib", "src/lib", TREE),
    ("mv top b", "mv b c", "c", TREE),
    ("mv top b", "printf edited > b", "b", {**TREE, "top": "edited"}),
    ("mkdir d; touch d/f", "touch d/g", "d", {**TREE, "d/g": ""}),
])
def test_later_changes_stop_it_unless_forced(volume, mnt, script, later, path, forced):
    populate(mnt, TREE)
    command(script, mnt)
    chosen = last_command(volume)
    command(later, mnt)
    moment = volume.moment()
    assert ("conflict", path) in effects(volume, "undo", "--command", chosen, status=1)
    assert volume.moment() == moment
    volume.run("undo", mnt, "--command", chosen, "--force")
    assert files(mnt) == forced
    assert_sound(mnt)


def test_it_never_puts_a_directory_inside_itself(volume, mnt):
    command("mkdir -p a/b", mnt)
    command("mv a/b b", mnt)
    chosen = last_command(volume)
    command("mv a b/a", mnt)
    before = trees.capture(mnt)
    assert "inside itself" in volume.run("undo", mnt, "--command", chosen, "-f", status=1).stderr
    trees.assert_shows(mnt, before, ignore=UNSTABLE)


def test_it_succeeds_beside_a_busy_writer_and_prints_a_bounded_list(volume, mnt):
    populate(mnt, {f"d/{number}": str(number) for number in range(300)})
    command("rm -r d", mnt)
    chosen = last_command(volume)
    done = threading.Event()

    def churn():
        while not done.is_set():
            (mnt / "busy").touch()
            (mnt / "busy").unlink()

    writer = threading.Thread(target=churn)
    writer.start()
    try:
        listed = volume.run("undo", mnt, "--command", chosen, "--dry-run", "--json").stdout
        printed = volume.run("undo", mnt, "--command", chosen).stdout
    finally:
        done.set()
        writer.join()
    assert len(json_lines(listed)) == 301 and "261 more" in printed
    assert read(mnt / "d/299") == "299"
    assert_sound(mnt)


def test_a_tree_deeper_than_any_path(volume, mnt):
    def descend(make):
        folder = os.open(mnt, os.O_RDONLY)
        for _ in range(1500):
            if make:
                os.mkdir("dir", dir_fd=folder)
            inner = os.open("dir", os.O_RDONLY, dir_fd=folder)
            os.close(folder)
            folder = inner
        os.close(folder)

    descend(make=True)
    command("rm -r dir", mnt)
    assert "1500 added" in volume.run("undo", mnt).stdout
    descend(make=False)


@pytest.mark.parametrize("path", ["", "src"])
def test_a_script_gets_back_what_it_has_only_just_made_and_removed(mnt, path):
    command("echo 1 > unrelated", mnt)
    command(f"echo 2 > top; mkdir src; echo 3 > src/a; rm -r src; yore undo {path}", mnt)
    assert files(mnt) == {"unrelated": "1\n", "top": "2\n", "src/a": "3\n"}


def test_a_script_that_removes_only_older_files_is_one_command(mnt):
    populate(mnt, TREE)
    command("echo 1 > new; rm top; rm -r src; yore undo", mnt)
    assert files(mnt) == TREE


def test_it_works_from_the_directory_that_was_removed(mnt):
    populate(mnt, TREE)
    command("cd src/lib; rm -r ../../src; yore undo", mnt)
    assert files(mnt) == TREE
