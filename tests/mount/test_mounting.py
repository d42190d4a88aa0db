"""The ways to start and end a mount."""

import os
import signal
import subprocess

import pytest

import harness
from harness import (NOBODY, PATIENCE, Volume, at, in_child, listing, opened, read,
                     replace_fuse_device, run, wait_until)


@pytest.mark.parametrize("exists", [False, True], ids=["absent", "empty"])
def test_a_store_is_made_if_absent_or_empty(new_volume, exists):
    volume = new_volume()
    if exists:
        volume.store.mkdir()
    volume.mount()
    assert {"format", "index", "log", "spare"} <= set(listing(volume.store))


def test_a_mount_is_nosuid_nodev_and_noatime_unless_asked(volume, mnt):
    guards = {"nosuid", "nodev", "noatime"}
    assert harness.mounts()[mnt] & guards == guards
    volume.remount("-o", "suid,dev")
    assert harness.mounts()[mnt] & guards == {"noatime"}


def test_paths_may_be_relative_and_have_odd_characters(new_volume):
    volume = new_volume("a, b")
    volume.run("mount", "store", "mnt/", "--bare", cwd=volume.path.parent)
    volume.daemon = harness.Daemon(volume.status()["pid"], volume.time_limit)
    assert volume.status()["store"] == str(volume.store)
    volume.run("unmount", "mnt", cwd=volume.path.parent)
    volume.wait_for_exit()
    assert not volume.is_mounted()


def test_a_foreground_mount_lasts_until_it_is_unmounted(new_volume):
    volume = new_volume()
    with subprocess.Popen(["yore", "mount", "-f", *volume.mount_arguments()]) as process:
        try:
            wait_until(lambda: volume.is_mounted() or process.poll() is not None)
            assert volume.status()["pid"] == process.pid
            volume.run("unmount", volume.path)
            assert process.wait(PATIENCE) == 0
        finally:
            process.kill()


@pytest.mark.parametrize("stop", [
    lambda volume: run("umount", volume.path),
    lambda volume: run("fusermount3", "-u", volume.path),
    lambda volume: volume.daemon.send(signal.SIGTERM),
], ids=["umount", "fusermount3", "SIGTERM"])
def test_other_ways_to_stop_leave_nothing_behind(volume, mnt, stop):
    (mnt / "f").write_text("text")
    stop(volume)
    volume.wait_for_exit()
    assert not volume.is_mounted()
    assert read(volume.mount().path / "f") == "text"


def test_a_mount_in_use_is_not_unmounted(volume, mnt):
    with opened(mnt / "f") as fd:
        message = volume.run("unmount", mnt, status=1).stderr
        os.write(fd, b"still served")
    assert "busy" in message or "in use" in message
    assert read(mnt / "f") == "still served"


def test_unmount_clears_a_dead_mount(volume, mnt):
    volume.kill()
    volume.run("unmount", mnt)
    assert not volume.is_mounted()


def test_an_ordinary_user_mounts_recovers_and_unmounts(scratch):
    def scenario():
        replace_fuse_device(scratch, 0o666)
        with Volume(scratch / "volume", user=NOBODY) as volume:
            file = volume.mount().path / "f"
            run("sh", "-c", "echo one > $0; echo two > $0", file, user=NOBODY)
            volume.kill()
            volume.mount()
            assert run("cat", file, at(file, "~1"), user=NOBODY).stdout == "two\none\n"
            assert [row["uid"] for row in volume.log(path="f")] == [NOBODY, NOBODY]
            assert f"user_id={NOBODY}" in harness.mounts()[volume.path]

    in_child(scenario)


@pytest.mark.parametrize("permissions, user", [(None, None), (None, NOBODY), (0o600, NOBODY)],
                         ids=["missing for root", "missing for a user", "forbidden"])
def test_an_unusable_fuse_device_is_named_and_no_store_is_made(scratch, permissions, user):
    def scenario():
        replace_fuse_device(scratch, permissions)
        with Volume(scratch / "volume", user=user) as volume:
            assert "/dev/fuse" in volume.run("mount", *volume.mount_arguments(), status=1).stderr
            assert not volume.store.exists()
            assert not volume.is_mounted()

    in_child(scenario)
