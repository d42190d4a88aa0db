"""The three-way merge, and its conflict directories."""

import os
import shutil
import sqlite3
import time

import pytest

from changing import assert_sound, clone, command, effects, files
from harness import listing, mode, opened, populate, read, wait_until

BASE = {"f": "f", "a/x": "x", "b/y": "y"}
SAVE = "save() { printf $2 > tmp; mv tmp $1; }; put() { printf $2 > $1; }; "
GIT = {"p/.git/HEAD": "h", "p/.git/refs/main": "m", "p/.git/objects/1": "1", "p/code": "c"}


def diverge(volume, ours, theirs, base=BASE):
    populate(volume.path, base)
    twin = clone(volume, "twin")
    command(SAVE + ours, volume.path)
    command(SAVE + theirs, twin)
    return twin


def changed(base, changes):
    """`base` with `changes`, in which False removes."""
    return {path: text for path, text in {**base, **changes}.items() if text is not False}


CLEAN = {
    "apart": ("put f 1; put a/new n", "put a/x 2; rm b/y",
              {"f": "1", "a/new": "n", "a/x": "2", "b/y": False, "b/": None}),
    "rename and edit": ("mv f g", "put f 1", {"f": False, "g": "1"}),
    "rename and save by rename": ("mv f g", "save f 1", {"f": False, "g": "1"}),
    "directory moved and filled": ("mv a b/a", "put a/new n; save a/x 1",
                                   {"a/x": False, "b/a/x": "1", "b/a/new": "n"}),
    "equal edits": ("put f 1", "save f 1", {"f": "1"}),
    "equal saves": ("save f 1", "save f 1", {"f": "1"}),
    "equal new files": ("put n 1", "put n 1", {"n": "1"}),
    "equal renames": ("mv f g", "mv f g", {"f": False, "g": "f"}),
    "equal removals": ("rm -r a", "rm -r a", {"a/x": False}),
    "edit and removal": ("put f 1", "rm f", {"f": "1"}),
    "save and removal": ("save f 1", "rm f", {"f": "1"}),
    "rename and removal": ("mv f g", "rm f", {"f": False, "g": "f"}),
    "new file in a removed directory": ("put a/new n", "rm -r a", {"a/x": False, "a/new": "n"}),
    "directory made again": ("put a/new n", "rm -r a; mkdir a; put a/z z",
                             {"a/x": False, "a/new": "n", "a/z": "z"}),
    "two new directories": ("mkdir -p n/s; put n/s/1 1; put n/e e", "mkdir -p n/s; put n/s/2 2; "
                            "put n/e e", {"n/s/1": "1", "n/s/2": "2", "n/e": "e"}),
    "swap and edit": ("mv f t; mv a/x f; mv t a/x", "put f 1", {"f": "x", "a/x": "1"}),
    "parent and child change places": ("mkdir a/s; mv a/s s; mv a s/a", "put a/x 1",
                                       {"a/x": False, "s/a/x": "1"}),
    "link and edit": ("ln f g", "put f 1", {"f": "1", "g": "1"}),
}


@pytest.mark.parametrize("case", CLEAN)
def test_without_a_conflict_it_does_not_matter_which_side_did_what(volume, mnt, case):
    one, other, changes = CLEAN[case]
    populate(mnt / "1", BASE)
    populate(mnt / "2", BASE)
    diverge(volume, f"cd 1; {one}; cd ../2; {other}", f"cd 1; {other}; cd ../2; {one}", base={})
    volume.run("merge", "twin", mnt)
    assert files(mnt / "1") == files(mnt / "2") == changed(BASE, changes)
    assert_sound(mnt)
    assert effects(volume, "merge", "twin") == set()


@pytest.mark.parametrize("ours, theirs, kept, changes", [
    ("mv a b/", "mv b a/", "b", {"a/x": False, "b/a/x": "x"}),
    ("mv f g", "mv f h", "g", {"f": False, "g": "f"}),
])
def test_where_renames_cannot_both_apply_ours_stays(volume, mnt, ours, theirs, kept, changes):
    diverge(volume, ours, theirs)
    assert effects(volume, "merge", "twin") == {("kept", kept)}
    assert files(mnt) == changed(BASE, changes)


def test_metadata_merges_field_by_field_and_shows_through_descriptors(volume, mnt):
    diverge(volume, "chmod 600 f a/x; setfattr -n user.a -v 1 f",
            "put f 1; chown 61001 f; setfattr -n user.b -v 2 f; save a/x 2")
    with opened(mnt / "f") as fd:
        assert os.pread(fd, 9, 0) == b"f"
        volume.run("merge", "twin", mnt)
        assert (os.pread(fd, 9, 0), os.fstat(fd).st_uid) == (b"1", 61001)
    assert (mode(mnt / "f"), mode(mnt / "a/x"), read(mnt / "a/x")) == (0o600, 0o600, "2")
    assert sorted(os.listxattr(mnt / "f")) == ["user.a", "user.b"]


@pytest.mark.parametrize("ours, theirs, path, sides", [
    ("put f 1", "put f 2", "f", {"f/main": "1", "f/twin": "2"}),
    ("save f 1", "save f 2", "f", {"f/main": "1", "f/twin": "2"}),
    ("put f 1; mv f g", "save f 2", "g", {"g/main": "1", "g/twin": "2"}),
    ("chmod 600 f", "chmod 755 f", "f", {"f/main": "f", "f/twin": "f"}),
    ("rm f; put n 1", "put n 2", "n", {"n/main": "1", "n/twin": "2"}),
    ("put f 1", "rm f; mkdir f; put f/in 2", "f", {"f/main": "1", "f/twin/in": "2"}),
    ("put n 1", "mv f n", "n", {"n/main": "1", "n/twin": "f"}),
])
def test_a_conflict_stops_the_merge_or_holds_up_only_itself(volume, mnt, ours, theirs, path, sides):
    diverge(volume, ours, theirs + "; put a/x other")
    moment = volume.moment()
    assert effects(volume, "merge", "twin", status=1) == {("conflict", path)}
    assert volume.moment() == moment
    assert ("conflict", path) in effects(volume, "merge", "twin", "--keep-both", status=1)
    assert files(mnt) == changed(BASE, {"f": False, "a/x": "other", **sides})
    assert_sound(mnt)


def conflict(volume, ours="put f 1", theirs="put f 2", base=BASE):
    twin = diverge(volume, ours, theirs, base)
    volume.run("merge", "twin", volume.path, "--keep-both", status=1)
    return twin


def test_removing_one_side_ends_the_conflict_on_that_line_and_can_be_undone(volume, mnt):
    conflict(volume)
    other = clone(volume, "other")
    command("rm f/twin", other)
    command("rm f/main", mnt)
    wait_until(lambda: (read(mnt / "f"), read(other / "f")) == ("2", "1"))
    volume.run("undo", mnt)
    assert listing(mnt / "f") == ["main", "twin"]
    command("mv f/twin aside", mnt)
    wait_until(lambda: read(mnt / "f") == "1")
    assert_sound(mnt)


def test_two_who_keep_different_sides_lose_neither(volume, mnt):
    conflict(volume, theirs="rm f; mkdir f; put f/in 2")
    other = clone(volume, "other")
    command("rm -r f/twin", other)
    command("rm f/main", mnt)
    wait_until(lambda: (read(mnt / "f/in"), read(other / "f")) == ("2", "1"))
    volume.run("merge", "other", mnt, "--keep-both", status=1)
    assert files(mnt / "f") == {"main/in": "2", "other": "1"}


def test_a_whole_conflict_can_be_removed_and_a_copy_is_an_ordinary_directory(volume, mnt):
    conflict(volume)
    volume.run("restore", mnt / "f", "--at", volume.moment(), "--to", mnt / "copy")
    command("rm -r f copy/main", mnt)
    time.sleep(0.2)  # for a wrong settling to show; a slow machine cannot make this fail
    assert (read(mnt / "f"), listing(mnt / "copy")) == ("ENOENT", ["twin"])


def test_merging_again_starts_from_the_last_merge(volume, mnt):
    twin = diverge(volume, "mkdir n", "put f 1; put new 1; mkdir n; put n/z 1")
    volume.run("merge", "twin", mnt)
    command(SAVE + "put f main; rm new", mnt)
    command(SAVE + "put a/x 2; put n/z 2; put n/w 2", twin)
    expected = {("changed", "a/x"), ("changed", "n/z"), ("added", "n/w")}
    assert effects(volume, "merge", "twin") == expected
    volume.run("undo", mnt)
    assert read(mnt / "a/x") == "x"
    volume.remount()
    assert effects(volume, "merge", "twin") == expected
    assert files(mnt) == changed(BASE, {"f": "main", "a/x": "2", "n/z": "2", "n/w": "2"})


def test_merging_again_updates_an_open_conflict_and_follows_a_settled_one(volume, mnt):
    twin = conflict(volume)
    command(SAVE + "put f 3", twin)
    volume.run("merge", "twin", mnt, "--keep-both", status=1)
    assert files(mnt / "f") == {"main": "1", "twin": "3"}
    command("rm f/main", mnt)
    wait_until(lambda: read(mnt / "f") == "3")
    command(SAVE + "put f 4", twin)
    volume.run("merge", "twin", mnt)
    assert read(mnt / "f") == "4"


def test_a_clone_of_a_clone_merges_into_that(volume, mnt):
    twin = diverge(volume, ":", "put f 1")
    inner = clone(volume, "inner", path=twin)
    command(SAVE + "put f 2", inner)
    volume.run("merge", "inner", mnt)
    assert (read(mnt / "f"), read(twin / "f")) == ("f", "2")
    assert "no clone" in volume.run("merge", "absent", mnt, status=1).stderr


def test_a_repository_conflicts_as_a_whole(volume, mnt):
    twin = diverge(volume, "put p/.git/objects/2 2", "save p/.git/refs/main t; put p/code t", GIT)
    ours, theirs = files(mnt / "p/.git"), files(twin / "p/.git")
    assert effects(volume, "merge", "twin", status=1) == {("conflict", "p/.git")}
    volume.run("merge", "twin", mnt, "--keep-both", status=1)
    assert (files(mnt / "p/.git/main"), files(mnt / "p/.git/twin")) == (ours, theirs)
    assert read(mnt / "p/code") == "t"
    shutil.rmtree(mnt / "p/.git/main")
    wait_until(lambda: read(mnt / "p/.git/refs/main") == "t")
    assert files(mnt / "p/.git") == theirs
    assert_sound(mnt)


@pytest.mark.parametrize("ours, theirs, winner", [
    ("put p/code 1", "put p/.git/HEAD t", "theirs"),
    ("rm -r p", "put p/.git/HEAD t", "theirs"),
    ("save p/.git/HEAD h", "put p/.git/HEAD t; rm p/.git/objects/1", "theirs"),
    ("put p/.git/HEAD o", "rm -r p", "ours"),
    ("put p/.git/HEAD o; put p/.git/new n", "put p/.git/new n; save p/.git/HEAD o", "ours"),
])
def test_a_repository_comes_whole_from_one_side(volume, mnt, ours, theirs, winner):
    twin = diverge(volume, ours, theirs, GIT)
    expected = files((mnt if winner == "ours" else twin) / "p/.git")
    volume.run("merge", "twin", mnt)
    assert files(mnt / "p/.git") == expected and len(expected) >= 2
    assert_sound(mnt)


def test_two_new_repositories_are_not_joined(volume, mnt):
    conflict(volume, "mkdir -p n/.git; put n/.git/1 1", "mkdir -p n/.git; put n/.git/2 2")
    assert files(mnt / "n") == {".git/main/1": "1", ".git/twin/2": "2"}


def test_a_database_and_its_journal_stay_together(volume, mnt, scratch):
    def rows(path):
        connection = sqlite3.connect(path)
        try:
            return [value for value, in connection.execute("select * from t")]
        finally:
            connection.close()

    live = sqlite3.connect(scratch / "db", isolation_level=None)
    live.executescript("pragma journal_mode=wal; create table t(v); pragma wal_checkpoint")
    shutil.copy(scratch / "db", mnt / "db")
    twin = clone(volume, "twin")
    live.execute("insert into t values ('theirs')")
    shutil.copy(scratch / "db-wal", twin / "db-wal")  # only the journal has their change
    live.close()
    ours = sqlite3.connect(mnt / "db", isolation_level=None)
    ours.execute("insert into t values ('ours')")
    ours.close()

    assert effects(volume, "merge", "twin", status=1) == {("conflict", "db")}
    volume.run("merge", "twin", mnt, "--keep-both", status=1)
    assert (listing(mnt), listing(mnt / "db/twin")) == (["db"], ["db", "db-wal"])
    assert rows(mnt / "db/main") == ["ours"]
    (mnt / "db/main").unlink()
    wait_until(lambda: listing(mnt) == ["db", "db-wal"])
    assert rows(mnt / "db") == ["theirs"]


def test_files_that_only_look_like_a_database_merge_apart(volume, mnt):
    diverge(volume, "put travel 1", "put travel-journal 2", {"travel": "a", "travel-journal": "b"})
    volume.run("merge", "twin", mnt)
    assert files(mnt) == {"travel": "1", "travel-journal": "2"}


def test_replaced_content_gets_the_present_unless_times_are_kept(volume, mnt):
    diverge(volume, ":", "put f 1; put new 1; touch -d @1000 f new")
    volume.run("merge", "twin", mnt)
    assert (mnt / "f").stat().st_mtime > 1000 == (mnt / "new").stat().st_mtime
    volume.run("undo", mnt)
    volume.run("merge", "twin", mnt, "--keep-times")
    assert (mnt / "f").stat().st_mtime == 1000
