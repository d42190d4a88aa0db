"""Reading the past needs permission both then and now, and the past grants no privileges."""

import os
import stat

import pytest

import linux
from harness import ALICE, BOB, as_user, at, listing, mode, opened, outcome, populate, read, run

ROUTES = ["dir/f@{}", "dir@{}/f", ".@{}/dir/f", ".yore/at/{}/dir/f"]


@pytest.fixture(autouse=True)
def files(mnt):
    populate(mnt, {"dir/f": "text"})


def answers(mnt, moment, user=ALICE):
    """What the user gets on all routes to the old dir/f, once root has filled the caches."""
    paths = [mnt / route.format(moment) for route in ROUTES]
    assert {read(path) for path in paths} == {"text"}
    return as_user(user, lambda: {read(path) for path in paths})


def test_what_was_and_is_open_can_be_read(volume, mnt):
    assert answers(mnt, volume.moment()) == {"text"}


@pytest.mark.parametrize("path", ["dir/f", "dir"])
def test_what_was_closed_then_cannot_be_read(volume, mnt, path):
    (mnt / path).chmod(0o700)
    moment = volume.moment()
    (mnt / path).chmod(0o755)
    assert answers(mnt, moment) == {"EACCES"}


@pytest.mark.parametrize("path", ["dir/f", "dir"])
def test_closing_something_closes_its_past_at_once(volume, mnt, path):
    moment = volume.moment()
    assert answers(mnt, moment) == {"text"}
    (mnt / path).chmod(0o700)
    assert answers(mnt, moment) == {"EACCES"}
    (mnt / path).chmod(0o755)
    assert answers(mnt, moment) == {"text"}


def test_a_file_that_was_moved_and_closed_is_closed_under_its_old_name(volume, mnt):
    moment = volume.moment()
    os.rename(mnt / "dir/f", mnt / "moved")
    (mnt / "moved").chmod(0o600)
    assert answers(mnt, moment) == {"EACCES"}


def test_a_file_moved_out_of_a_closed_directory_keeps_that_past_closed(volume, mnt):
    (mnt / "dir").chmod(0o700)
    moment = volume.moment()
    (mnt / "dir/f").write_text("fit to publish")
    os.rename(mnt / "dir/f", mnt / "published")
    assert read(at(mnt / "published", moment)) == "text"
    assert as_user(ALICE, read, at(mnt / "published", moment)) == "EACCES"


def test_a_deleted_file_is_as_open_as_its_directory(volume, mnt):
    moment = volume.moment()
    (mnt / "dir/f").unlink()
    assert answers(mnt, moment) == {"text"}
    (mnt / "dir").chmod(0o700)
    assert answers(mnt, moment) == {"EACCES"}


@pytest.mark.parametrize("closing", [
    "chmod 600 dir/f; mv dir/f moved",
    "chmod 600 dir/f; rm dir/f",
    "mkdir -m 700 closed; mv dir/f closed",
    "mv dir other; mkdir dir; chmod 600 other/f",
    "mv dir/f moved; sed -i s/e/E/ moved; chmod 600 moved",
])
def test_a_version_from_before_a_save_by_rename_closes_with_the_file(volume, mnt, closing):
    past = volume.at(volume.moment()) / "dir/f"
    run("sed", "-i", "s/t/T/", mnt / "dir/f")
    assert as_user(ALICE, read, past) == "text"
    run("sh", "-ec", closing, cwd=mnt)
    assert as_user(ALICE, read, past) == "EACCES"


def test_a_stranger_cannot_strip_set_uid(mnt):
    (mnt / "dir/f").chmod(0o6755)
    as_user(ALICE, os.chown, mnt / "dir/f", -1, -1)
    assert mode(mnt / "dir/f") == 0o6755


def test_a_deleted_tree_keeps_the_permissions_that_it_had(volume, mnt):
    os.chown(mnt / "dir", ALICE, ALICE)
    (mnt / "dir").chmod(0o700)
    path = at(mnt / "dir", volume.moment()) / "f"
    run("rm", "-r", mnt / "dir")
    assert (as_user(ALICE, read, path), as_user(BOB, read, path)) == ("text", "EACCES")


def test_a_file_that_changed_hands_is_closed_to_both_owners(volume, mnt):
    os.chown(mnt / "dir/f", ALICE, ALICE)
    (mnt / "dir/f").chmod(0o600)
    moment = volume.moment()
    assert answers(mnt, moment, ALICE) == {"text"}
    os.chown(mnt / "dir/f", BOB, BOB)
    assert answers(mnt, moment, ALICE) == answers(mnt, moment, BOB) == {"EACCES"}


def test_supplementary_groups_count(volume, mnt):
    os.chown(mnt / "dir/f", 0, BOB)
    (mnt / "dir/f").chmod(0o640)
    path = at(mnt / "dir/f", volume.moment())
    assert as_user(ALICE, read, path, groups=[BOB]) == "text"
    assert as_user(ALICE, read, path) == "EACCES"


def test_acls_count_then_and_now(volume, mnt):
    (mnt / "dir/f").chmod(0o600)
    run("setfacl", "-m", f"u:{ALICE}:r", mnt / "dir/f")
    moment = volume.moment()
    assert answers(mnt, moment, ALICE) == {"text"}
    run("setfacl", "-m", f"u:{ALICE}:-,u:{BOB}:r", mnt / "dir/f")
    assert answers(mnt, moment, ALICE) == answers(mnt, moment, BOB) == {"EACCES"}


def test_a_directory_that_cannot_be_listed_now_cannot_be_listed_then(volume, mnt):
    past = at(mnt / "dir", volume.moment())
    assert as_user(ALICE, listing, past) == ["f"]
    (mnt / "dir").chmod(0o711)
    assert as_user(ALICE, listing, past) == "EACCES"
    assert as_user(ALICE, read, past / "f") == "text"


def test_old_xattrs_close_with_the_file(volume, mnt):
    os.setxattr(mnt / "dir/f", "user.note", b"note")
    past = at(mnt / "dir/f", volume.moment())
    assert as_user(ALICE, os.getxattr, past, "user.note") == b"note"
    (mnt / "dir/f").chmod(0o600)
    assert as_user(ALICE, os.getxattr, past, "user.note") == "EACCES"


def test_the_past_is_never_set_uid(volume, mnt):
    volume.remount("-o", "suid")
    run("cp", "/usr/bin/id", mnt / "id")
    (mnt / "id").chmod(0o6755)
    (mnt / "dir").chmod(0o2755)
    past = volume.at(volume.moment())
    assert run(mnt / "id", "-u", user=ALICE).stdout == "0\n"
    assert run(past / "id", "-u", user=ALICE).stdout == f"{ALICE}\n"
    assert (mode(past / "id"), mode(past / "dir")) == (0o755, 0o2755)


def test_the_past_has_no_capabilities(volume, mnt):
    os.setxattr(mnt / "dir/f", linux.CAPABILITY, linux.CAP_NET_RAW)
    past = at(mnt / "dir/f", volume.moment())
    assert outcome(os.getxattr, past, linux.CAPABILITY) == "ENODATA"
    assert os.listxattr(past) == []


def test_the_past_opens_no_devices(volume, mnt):
    os.mknod(mnt / "zero", stat.S_IFCHR | 0o666, os.stat("/dev/zero").st_rdev)
    past = at(mnt / "zero", volume.moment())
    assert outcome(os.open, past, os.O_RDONLY) == "EACCES"
    volume.remount("-o", "dev")
    with opened(mnt / "zero", os.O_RDONLY) as fd:
        assert os.read(fd, 2) == b"\0\0"
    assert past.stat().st_rdev == 0
    assert outcome(os.open, past, os.O_RDONLY) == "ENXIO"
