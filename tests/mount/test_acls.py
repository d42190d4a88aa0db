"""POSIX ACLs are enforced, inherited and kept in step with the mode."""

import os

import pytest

from harness import ALICE, BOB, as_user, mode, read, run


def acl_of(path):
    return run("getfacl", "--numeric", "--omit-header", "--no-effective", path).stdout.split()


@pytest.fixture
def file(mnt):
    (mnt / "f").write_text("text")
    (mnt / "f").chmod(0o600)
    return mnt / "f"


def test_an_acl_admits_the_user_that_it_names(volume, file):
    run("setfacl", "-m", f"u:{ALICE}:r", file)
    volume.remount()
    assert (as_user(ALICE, read, file), as_user(BOB, read, file)) == ("text", "EACCES")
    run("setfacl", "-b", file)
    assert as_user(ALICE, read, file) == "EACCES"


def test_the_mask_shows_as_the_group_bits(file):
    run("setfacl", "-m", f"u:{ALICE}:rw", file)
    assert mode(file) == 0o660


def test_chmod_sets_the_mask(file):
    run("setfacl", "-m", f"u:{ALICE}:rw", file)
    file.chmod(0o710)
    assert acl_of(file) == ["user::rwx", f"user:{ALICE}:rw-", "group::---", "mask::--x",
                            "other::---"]
    assert as_user(ALICE, read, file) == "EACCES"


def test_an_acl_that_says_no_more_than_a_mode_becomes_the_mode(file):
    run("setfacl", "--set", "u::rwx,g::rx,o::r", file)
    assert (mode(file), os.listxattr(file)) == (0o754, [])


def test_a_default_acl_is_inherited_in_place_of_the_umask(mnt):
    run("setfacl", "-d", "--set", f"u::rwx,u:{ALICE}:rwx,g::rx,o::-", mnt)
    run("sh", "-c", "umask 077; touch file; mkdir dir; ln -s file link", cwd=mnt)
    assert acl_of(mnt / "file") == ["user::rw-", f"user:{ALICE}:rwx", "group::r-x", "mask::rw-",
                                    "other::---"]
    entries = ["user::rwx", f"user:{ALICE}:rwx", "group::r-x", "mask::rwx", "other::---"]
    assert acl_of(mnt / "dir") == entries + [f"default:{entry}" for entry in entries]
    assert [mode(mnt / name) for name in ("file", "dir", "link")] == [0o660, 0o770, 0o777]


def test_a_default_acl_can_be_removed(mnt):
    run("setfacl", "-d", "-m", f"u:{ALICE}:rwx", mnt)
    run("setfacl", "-k", mnt)
    (mnt / "f").touch()
    assert (mode(mnt / "f"), os.listxattr(mnt / "f")) == (0o644, [])
