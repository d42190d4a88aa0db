"""Locks exclude other processes until they are released."""

import fcntl

from harness import in_child, opened, outcome

TRY = fcntl.LOCK_EX | fcntl.LOCK_NB


def attempt(lock, path, *span):
    """What another process gets when it tries to take the lock."""
    def take():
        with opened(path) as fd:
            return outcome(lock, fd, TRY, *span) or "taken"
    return in_child(take)


def test_flock(mnt):
    with opened(mnt / "f") as fd:
        fcntl.flock(fd, TRY)
        assert attempt(fcntl.flock, mnt / "f") == "EAGAIN"
    assert attempt(fcntl.flock, mnt / "f") == "taken"


def test_a_record_lock_covers_its_range_under_every_name(mnt):
    with opened(mnt / "f") as fd:
        (mnt / "link").hardlink_to(mnt / "f")
        fcntl.lockf(fd, TRY, 10, 0)
        assert attempt(fcntl.lockf, mnt / "link", 1, 9) == "EAGAIN"
        assert attempt(fcntl.lockf, mnt / "link", 1, 10) == "taken"
    assert attempt(fcntl.lockf, mnt / "link", 1, 9) == "taken"
