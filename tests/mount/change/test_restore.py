"""yore restore, vrevert, vextract, and ln from the past."""

import mmap
import os
import subprocess
import time

import pytest

import trees
from changing import UNSTABLE, assert_sound, clone, command, effects, files, snapshot
from harness import MIB, noise, opened, populate, read, run

RICH_TREE = """
    mkdir -p t/sub/deep t/empty; echo a > t/a; echo b > t/sub/b; ln t/a t/sub/hard
    ln -s ../a t/sub/link; mkfifo t/fifo; mknod t/null c 1 3
    truncate -s 64M t/sparse; echo end >> t/sparse
    chown 61001:61002 t/sub/b; chmod 4750 t/sub/b; chmod 1777 t/empty
    setfattr -n user.note -v kept t/a; setfacl -m u:61001:rw t/a; setfacl -d -m g:61002:rx t/sub
"""


def test_one_version_back_keeps_the_inode_and_shows_through_descriptors(volume, mnt):
    command("echo first > f; echo 'the second' > tmp; mv tmp f", mnt)
    with opened(mnt / "f") as fd, mmap.mmap(fd, 0) as mapping:
        assert mapping[:5] == b"the s"
        assert effects(volume, "restore", "f") == {("changed", "f")}
        assert os.fstat(fd).st_ino == (mnt / "f").stat().st_ino
        assert (os.pread(fd, 99, 0), mapping[:5]) == (b"first\n", b"first")
    assert read(mnt / "f@~1") == "the second\n"


@pytest.mark.parametrize("damage", [
    "rm -r t",
    "mv t other; mkdir t; echo x > t/a",
    "echo more >> t/a; rm t/sub/hard t/fifo; chmod 600 t/a; setfattr -n user.new -v 1 t/a; "
    "mv t/sub t/empty/; mkdir -p t/new/dir t/fifo; echo > t/new/dir/f; echo x > t/sparse",
    "mv t/sub/deep d; mv t/sub d/; mv d t/sub; mv t/a x; mv t/fifo t/a; mv x t/fifo",
    "mv t x; mkdir t; mv x t/inside",
])
def test_a_tree_comes_back_whole_in_one_change(volume, mnt, damage):
    command(RICH_TREE, mnt)
    before, moment = trees.capture(mnt / "t"), volume.moment()
    command(damage, mnt)
    damaged, last = trees.capture(mnt), volume.moment()
    volume.run("restore", mnt / "t", "--at", moment, "--keep-times")
    assert volume.moment() == f"r{int(last[1:]) + 1}"
    trees.assert_shows(mnt / "t", before, ignore=("inode", "ctime"))
    assert (mnt / "t/sparse").stat().st_blocks < 100
    assert_sound(mnt)
    volume.run("undo", mnt)
    trees.assert_shows(mnt, damaged, ignore=UNSTABLE)


def test_only_what_changes_gets_the_present_as_its_mtime(volume, mnt):
    command("echo 1 > edited; echo 1 > gone; echo 1 > same; touch -d @1000 *", mnt)
    moment = volume.moment()
    command("echo 2 > edited; rm gone; touch -d @2000 edited", mnt)
    volume.run("restore", mnt, "--at", moment)
    assert (mnt / "same").stat().st_mtime == 1000
    assert all((mnt / name).stat().st_mtime > time.time() - 60 for name in ("edited", "gone"))


def test_no_data_is_copied(volume, mnt):
    populate(mnt, {"big": noise(4 * MIB)})
    (mnt / "big").write_text("small")
    logged = volume.logged_bytes()
    os.link(mnt / "big@~1", mnt / "linked")
    volume.run("restore", mnt / "big", "--to", mnt / "copy")
    volume.run("restore", mnt / "big")
    assert volume.logged_bytes() - logged < 8192
    (mnt / "linked").chmod(0o600)
    assert all((mnt / name).read_bytes() == noise(4 * MIB) for name in ("big", "copy", "linked"))


def test_a_file_brings_back_its_directories_but_not_its_neighbours(volume, mnt):
    command("mkdir -p a/b; chmod 750 a; echo f > a/b/f; echo g > a/b/g; rm -r a", mnt)
    volume.run("restore", mnt / "a/b/f")
    assert files(mnt) == {"a/b/f": "f\n"} and (mnt / "a").stat().st_mode & 0o777 == 0o750


def test_a_removed_directory_comes_back_full_and_works_though_it_is_still_open(volume, mnt):
    populate(mnt, {"d/f": "f", "d/e/g": "g"})
    with opened(mnt / "d", os.O_RDONLY):
        command("rm -r d", mnt)
        volume.run("restore", mnt / "d")
        (mnt / "d/new").write_text("new")
        assert files(mnt) == {"d/f": "f", "d/e/g": "g", "d/new": "new"}


def test_a_file_that_was_moved_away_stays_as_it_is(volume, mnt):
    command("echo old > log; mv log log.1; echo new > log", mnt)
    volume.run("restore", mnt / "log")
    (mnt / "log.1").write_text("apart")
    assert files(mnt) == {"log": "old\n", "log.1": "apart"}


def test_a_shifted_path_is_restored_on_the_line_that_it_was_named_from(volume, mnt):
    populate(mnt, {"d/f": "one"})
    snapshot(volume, "--name", "early")
    populate(mnt, {"d/f": "two"})
    twin = clone(volume, "twin")
    volume.run("restore", "d@early", cwd=twin)
    assert (read(mnt / "d/f"), read(twin / "d/f")) == ("two", "one")
    volume.run("restore", mnt / "d@early/f")
    assert read(mnt / "d/f") == "one"
    assert "in the past" in volume.run("restore", "f", cwd=mnt / "d@early", status=1).stderr


@pytest.mark.parametrize("outside", [False, True])
def test_copies_replace_nothing_unasked(volume, mnt, scratch, outside):
    place = (scratch if outside else mnt) / "place"
    populate(place, {"taken": "mine"})
    (place / "empty").mkdir()
    populate(mnt, {"d/f": "old"})
    moment = volume.moment()
    populate(mnt, {"d/f": "new"})

    def restore(source, name, *args, **options):
        return volume.run("restore", source, "--at", moment, "--to", place / name, *args, cwd=mnt,
                          **options)

    assert "--force" in restore("d/f", "taken", status=1).stderr
    assert "a directory is there" in restore("d", ".", "--force", status=1).stderr
    restore("d", "unmade", "--dry-run")
    assert files(place) == {"taken": "mine", "empty/": None}
    restore("d/f", "taken", "--force")
    restore("d/f", ".")
    restore("d/", "tree")
    restore("d", "empty")
    volume.run("restore", "d/f", "--to", place / "back", cwd=mnt)
    volume.run("restore", "d/f@~1", "--to", place / "shifted", cwd=mnt)
    assert files(place) == dict.fromkeys(["taken", "f", "tree/f", "empty/f", "back", "shifted"],
                                         "old")
    assert read(mnt / "d/f") == "new"


def test_dry_runs_and_refusals_change_nothing(volume, mnt):
    populate(mnt, {"a": "a", "b": "b", "c": "c"})
    moment = volume.moment()
    command("echo > a; mv b moved; rm c; echo > 'ne\033w'", mnt)
    last = volume.moment()
    assert effects(volume, "restore", ".", "--at", moment, "--dry-run") == {
        ("changed", "a"), ("renamed", "b"), ("added", "c"), ("removed", "ne\033w")}
    text = volume.run("restore", mnt, "--at", moment, "--dry-run").stdout
    assert "moved -> b" in text and "\033" not in text
    assert "nothing to change" in volume.run("restore", mnt, "--at", last).stdout
    assert "no version" in volume.run("restore", mnt / "never", status=1).stderr
    assert "no version" in volume.run("restore", mnt / "a", "--at", "r1", status=1).stderr
    assert "no snapshot" in volume.run("restore", mnt / "a", "--at", "absent", status=1).stderr
    volume.run("restore", mnt / "a", "--at", "12:99", status=2)
    volume.run("restore", mnt / "a", "--to", mnt / ".yore", status=1)
    assert volume.moment() == last


def test_vrevert_and_vextract_count_writes(volume, mnt, scratch):
    (mnt / "d").mkdir()
    with opened(mnt / "d/f") as fd:
        for letter in b"abcd":
            os.write(fd, bytes([letter]))
    volume.run("vextract", "-n", "1", mnt / "d/f", scratch / "out")
    volume.run("vextract", "-n", "2", mnt / "d/f", scratch / "out", status=1)
    assert read(scratch / "out") == "abc"
    volume.run("vextract", "-f", "-n", "3", mnt / "d/f", scratch / "out")
    volume.run("vextract", mnt / "d/f", mnt / "first")
    assert (read(scratch / "out"), read(mnt / "first"), read(mnt / "d/f")) == ("a", "", "abcd")

    whole = volume.moment()
    volume.run("vrevert", "-n", "2", mnt / "d")
    assert read(mnt / "d/f") == "ab"
    assert "has had" in volume.run("vrevert", "-n", "99", mnt / "d/f", status=1).stderr
    volume.run("vrevert", "-n", "1", "-d", whole, mnt / "absent", mnt / "d/f", status=1)
    assert read(mnt / "d/f") == "abcd"
    run("yore", "vrevert", mnt / "d/f")
    assert read(mnt / "d/f") == ""


def test_a_file_is_not_copied_to_the_name_of_a_missing_directory(volume, mnt):
    populate(mnt, {"d/f": "1"})
    refused = volume.run("restore", "d/f@now", "--to", "new/", cwd=mnt, status=1)
    assert "no such directory" in refused.stderr
    assert " to new/" in volume.run("restore", "d", "--at=now", "--to", "new/", cwd=mnt).stdout
    assert files(mnt) == {"d/f": "1", "new/f": "1"}


def test_the_earlier_names_print_json(volume, mnt):
    populate(mnt, {"f": "1"})
    assert effects(volume, "vextract", "f", "g") == {("added", "g")}
    assert effects(volume, "vrevert", "f") == {("changed", "f")}


def test_a_suffix_that_leads_nowhere_is_named_as_the_cause(volume, mnt):
    populate(mnt, {"f": "1", "f@r998": "real"})
    (mnt / "f@r998").unlink()
    assert "f@r999: there is no such version" in volume.run("restore", mnt / "f@r999",
                                                            status=1).stderr
    assert effects(volume, "restore", "f@r998") == {("added", "f@r998")}


@pytest.mark.parametrize("last", [
    "echo new > d/deep/f", "sed -i s/2/new/ d/deep/f", "rm d/deep/f", "rm -r d/deep",
    "echo new > d/deep/g", "mv d/deep/f d/f", "mv d/top d/deep/f", "chmod 600 d/deep/f",
    "echo new > d/deep/f; echo elsewhere > outside", "echo new > d/deep/f; mv d e; mv e d",
    "rm -r d; mkdir d"])
def test_a_tree_goes_back_to_before_its_newest_version(volume, mnt, last):
    command("mkdir -p d/deep; echo 1 > d/top; echo 1 > d/deep/f; touch d/deep/other", mnt)
    command("echo 2 > d/top; echo 2 > d/deep/f", mnt)
    before = trees.capture(mnt / "d")
    command(last, mnt)
    after = trees.capture(mnt / "d")
    for expected in (before, after):
        volume.run("restore", mnt / "d")
        trees.assert_shows(mnt / "d", expected, ignore=UNSTABLE)


@pytest.mark.parametrize("last", [
    "{ echo 2 > x; echo 2; } > out",
    "{ echo 2; echo 2 > x; echo 2; } >> out",
    "{ echo 2 > x; echo 2; } > new",
    "{ echo 2 > x; echo 2; } > tmp; mv tmp out",
    "exec 3> x 4> out; echo 2 >&3; echo 2 >&4"])
def test_a_tree_never_goes_back_to_a_half_written_file(volume, mnt, last):
    before = {"out": "1", "x": "1"}
    populate(mnt / "d", before)
    command(last, mnt / "d")
    volume.run("restore", mnt / "d")
    assert files(mnt / "d") == before


def test_a_save_that_overlaps_the_removal_of_a_directory_goes_back_with_it(volume, mnt):
    before = {"out": "1", "sub/f": "1"}
    populate(mnt / "d", before)
    with open(mnt / "d/out", "w") as out:
        (mnt / "d/sub/f").unlink()
        subprocess.run(["echo", "2"], stdout=out, check=True)
    (mnt / "d/sub").rmdir()
    volume.run("restore", mnt / "d")
    assert files(mnt / "d") == before


def test_a_tree_that_was_only_read_in_has_nothing_to_go_back_to(scratch):
    populate(scratch, {"plain/d/f": "1", "plain/d/g": "2"})
    run("yore", "mount", scratch / "plain")
    try:
        for path in ("plain", "plain/d"):
            assert "earlier version" in run("yore", "restore", scratch / path, status=1).stderr
        assert files(scratch / "plain") == {"d/f": "1", "d/g": "2"}
    finally:
        run("yore", "unmount", scratch / "plain")
