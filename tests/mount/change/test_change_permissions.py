"""No command lets a user read or change what they could not by hand."""

import os

import pytest

import linux
from changing import clone, command, files, snapshot
from harness import ALICE, BOB, as_user, json_lines, listing, mode, populate, read


def refused(volume, *args, user=ALICE):
    moment = volume.moment()
    result = volume.run(*args, user=user, status=1)
    assert volume.moment() == moment
    return result.stdout + result.stderr


def test_users_undo_their_own_commands_only(volume, shared):
    command("mkdir -p d/e; echo a > d/e/f", shared, ALICE)
    command("chmod 0 d/e/f d/e d", shared, ALICE)
    command("echo b > bobs", shared, BOB)
    bobs = volume.moment()
    assert "another user's" in refused(volume, "undo", shared, "--command", bobs)
    volume.run("undo", shared, user=ALICE)
    assert as_user(ALICE, files, shared) == {"d/e/f": "a\n", "bobs": "b\n"}


@pytest.mark.parametrize("prepare, change, reason", [
    ("mkdir d; echo 1 > d/f", "echo 2 > d/f", "may not change this directory"),
    ("mkdir d; echo 1 > d/f", "rm d/f", "may not change this directory"),
    ("mkdir -m 1777 d", "echo 1 > d/f; chmod 666 d/f", "sticky"),
    ("mkdir -m 777 d; echo 1 > d/f; chmod 600 d/f", "rm d/f", "may not read"),
    ("mkdir -m 777 d; echo 1 > d/f; chmod 622 d/f", "echo 2 > d/f", "may not read"),
    ("mkdir -m 777 d; mkdir -m 700 d/p; touch d/p/secret", "rm -r d/p", "may not read"),
    ("mkdir -m 777 d", "mkdir -m 733 d/p; touch d/p/secret", "may not change this directory"),
    ("mkdir -m 777 d; mknod -m 666 d/null c 1 3", "rm d/null", "device"),
    ("mkdir -m 777 d d/a; mkdir d/s", "mv d/s d/a/", "may not move"),
])
def test_restore_needs_what_the_steps_would(volume, mnt, prepare, change, reason):
    command(prepare, mnt)
    moment = volume.moment()
    command(change, mnt)
    said = refused(volume, "restore", mnt / "d", "--at", moment)
    assert reason in said and "secret" not in said


def test_what_a_user_brings_back_is_theirs_and_has_no_privilege(volume, shared):
    command("echo 1 > tool; chmod 6755 tool; setcap cap_net_raw+p tool; "
            "setfattr -n trusted.t -v 1 tool; setfattr -n user.u -v 1 tool", shared)
    command("rm tool", shared, ALICE)
    volume.run("undo", shared, user=ALICE)
    status = (shared / "tool").stat()
    assert (status.st_uid, status.st_gid, mode(shared / "tool")) == (ALICE, ALICE, 0o755)
    assert os.listxattr(shared / "tool") == ["user.u"]


def test_restoring_another_users_file_is_only_a_write(volume, shared):
    command("echo 1 > f; chmod 4777 f", shared)
    moment = volume.moment()
    command("echo 2 > f; chmod 4766 f; setcap cap_net_raw+p f", shared)
    volume.run("restore", shared / "f", "--at", moment, "--keep-times", user=ALICE)
    assert (read(shared / "f"), mode(shared / "f")) == ("1\n", 0o766)
    assert (shared / "f").stat().st_uid == 0
    assert linux.CAPABILITY not in os.listxattr(shared / "f")


def test_a_private_directory_that_needs_no_change_is_no_obstacle(volume, shared):
    command("mkdir -m 700 private; touch private/f", shared, BOB)
    moment = volume.moment()
    command("touch new", shared, ALICE)
    volume.run("restore", shared, "--at", moment, user=ALICE)
    assert listing(shared) == ["private"]


def test_clones_and_their_snapshots_are_their_makers(volume, mnt, shared):
    twin = clone(volume, "twin", user=ALICE)
    command("echo 1 > shared/f", twin, ALICE)
    snapshot(volume, "--name", "inside", path=twin, user=ALICE)
    snapshot(volume, "--name", "outside", user=ALICE)
    assert as_user(ALICE, read, shared / "f@inside") == "1\n"
    assert as_user(BOB, read, shared / "f@inside") == "ENOENT"
    assert as_user(BOB, listing, twin) == "ENOENT"
    assert as_user(BOB, listing, mnt / ".yore/snapshots") == ["outside"]
    assert volume.run("clone", "--list", mnt, user=BOB).stdout == ""
    rows = json_lines(volume.run("snapshot", "--list", "--json", mnt, user=BOB).stdout)
    assert [row["name"] for row in rows] == ["outside"]
    assert "no clone" in refused(volume, "merge", "twin", mnt, user=BOB)
    assert "no clone" in refused(volume, "clone", "--delete", "twin", mnt, user=BOB)
    assert "who took" in refused(volume, "snapshot", "--delete", "outside", mnt, user=BOB)
    refused(volume, "clone", "mine", mnt, "--at", "inside", user=BOB)
    volume.run("merge", "twin", mnt, user=ALICE)
    assert (shared / "f").stat().st_uid == ALICE


@pytest.mark.parametrize("closing", [
    "chmod 600 d/f", "chmod 700 d", "chmod 711 d", "mv d/f private/", "mv d private/",
    "umask 077; echo new > t; mv t d/f", "setfacl -m u:61001:- d/f",
    "rm -r d; mkdir -m 700 d", "chown 0 own",
])
def test_the_past_cannot_be_cloned_to_read_what_has_been_closed(volume, mnt, closing):
    command("mkdir d; mkdir -m 700 private; echo 1 > d/f; echo 1 > own; chown 61001 own; "
            "chmod 0 own", mnt)
    moment = volume.moment()
    command("echo 2 > d/f; echo > private/other", mnt)
    assert as_user(ALICE, read, clone(volume, "open", "--at", moment, user=ALICE) / "d/f") == "1\n"
    command(closing, mnt)
    assert "closed to you" in refused(volume, "clone", "late", mnt, "--at", moment)


@pytest.mark.parametrize("change, closing, reason", [
    ("echo 2 > d/f", "chmod 644 d/f", "may not write"),
    ("echo 2 > d/f", "chmod 700 d", "may not enter"),
    ("touch d/new", "chmod 755 d", "may not change"),
    ("rm d/f", "chmod +t d", "sticky"),
    ("ln d/f d/link", "chmod 600 d/f", "further name"),
    ("chmod 4777 d/own", "chown 0 d/own", "permissions"),
])
def test_a_merge_needs_the_permissions_of_now(volume, mnt, change, closing, reason):
    command("mkdir -m 777 d; echo 1 > d/f; chmod 666 d/f; touch d/own; chown 61001 d/own", mnt)
    command(change, clone(volume, "twin", user=ALICE), ALICE)
    command(closing, mnt)
    assert reason in refused(volume, "merge", "twin", mnt, "--keep-both")


def test_a_user_can_keep_both_sides_and_choose_one(volume, mnt, shared):
    command("echo 0 > f", shared, ALICE)
    command("echo 2 > shared/f", clone(volume, "twin", user=ALICE), ALICE)
    command("echo 1 > f", shared, ALICE)
    volume.run("merge", "twin", mnt, "--keep-both", user=ALICE, status=1)
    assert as_user(ALICE, files, shared) == {"f/main": "1\n", "f/twin": "2\n"}
    command("rm f/main; while [ -d f ]; do sleep 0.01; done", shared, ALICE)
    assert read(shared / "f") == "2\n"


def test_only_the_owner_clones_where_set_uid_files_work(new_volume):
    volume = new_volume().mount("-o", "suid")
    populate(volume.path, {"f": "f"})
    assert "suid" in refused(volume, "clone", "twin", volume.path)
    assert read(clone(volume, "twin") / "f") == "f"


def test_no_dry_run_tells_whether_a_private_file_equals_a_guess(volume, mnt, shared):
    twin = clone(volume, "twin", user=ALICE)
    command("echo 1234 > shared/pin", twin, ALICE)
    command("echo 1234 > guess", shared, ALICE)
    command("umask 077; echo 1234 > pin", shared, BOB)
    assert "conflict" in refused(volume, "merge", "twin", mnt, "--dry-run")
    copy = ("--at", volume.moment(), "--force", "--dry-run", "--to")
    assert "may not read" in refused(volume, "restore", shared / "pin", *copy, shared / "guess")
    assert "1 changed" in volume.run("restore", shared / "guess", *copy, shared / "pin",
                                     user=ALICE).stdout
