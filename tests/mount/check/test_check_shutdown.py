"""A real stack: the store's ext4 is shut down without a flush, in the middle of work."""

import fcntl
import os
import random
import struct
import threading
import time

import pytest

from harness import KIB, MIB, Volume, opened, run
from wounds import check

EXT4_IOC_SHUTDOWN = 0x8004587D
WITHOUT_FLUSHING_THE_JOURNAL = struct.pack("I", 2)


class Disk:
    """An ext4 of its own, in a file."""

    def __init__(self, folder):
        self.image, self.path = folder / "image", folder / "disk"
        self.path.mkdir()
        with open(self.image, "wb") as image:
            image.truncate(192 * MIB)
        run("mkfs.ext4", "-q", "-b", "4096", "-E", "lazy_itable_init,lazy_journal_init", self.image)
        self.mount()

    def mount(self):
        run("mount", "-o", "loop,noinit_itable", self.image, self.path)

    def shut_down(self):
        assert self.path.stat().st_dev != self.image.stat().st_dev, "this is not our own disk"
        with opened(self.path, os.O_RDONLY) as fd:
            fcntl.ioctl(fd, EXT4_IOC_SHUTDOWN, WITHOUT_FLUSHING_THE_JOURNAL)

    def restart(self):
        run("umount", self.path)
        self.mount()


class OnDisk(Volume):
    """Its store and its plain copy are on the disk, and its mount point is not."""

    def __init__(self, folder, disk, bare):
        super().__init__(folder)
        self.bare = bare
        self.directory = disk.path / "directory"
        self.directory.mkdir()
        self.store = self.directory if bare else self.directory / ".yore"
        with opened(disk.path, os.O_RDONLY) as fd:
            os.fsync(fd)

    def mount_arguments(self):
        return [*["--bare"] * self.bare, self.directory, self.path]


class Work(threading.Thread):
    """Makes one change after another until that fails, and remembers each state."""

    def __init__(self, root, seed, files):
        super().__init__(daemon=True)
        self.root, self.rng = root, random.Random(seed)
        self.states = [files]  # the last may have been asked for and not been done
        self.synced = 0
        self.failure = None
        self.stopping = False

    def run(self):
        try:
            while not self.stopping:
                self.step()
        except OSError as error:
            self.failure = error

    def step(self):
        files = dict(self.states[-1])
        name, other = self.rng.sample([f"file{n}" for n in range(8)], 2)
        path, choice = self.root / name, self.rng.random()
        if name not in files:
            self.states.append({**files, name: b""})
            os.mknod(path)
        elif choice < 0.6:
            # Within one page, so that the kernel sends it as one request.
            at = self.rng.randrange(len(files[name]) // (4 * KIB) + 2) % 16 * 4 * KIB
            data = self.rng.randbytes(self.rng.randint(1, 4 * KIB))
            files[name] = files[name][:at].ljust(at, b"\0") + data + files[name][at + len(data):]
            self.states.append(files)
            with opened(path, os.O_WRONLY) as fd:
                os.pwrite(fd, data, at)
        elif choice < 0.7:
            self.states.append({**files, name: files[name][:len(files[name]) // 2]})
            os.truncate(path, len(files[name]) // 2)
        elif choice < 0.85:
            files[other] = files.pop(name)
            self.states.append(files)
            os.rename(path, self.root / other)
        elif choice < 0.97:
            del files[name]
            self.states.append(files)
            os.unlink(path)
        else:
            with opened(path, os.O_RDONLY) as fd:
                os.fsync(fd)
            self.synced = len(self.states) - 1
        time.sleep(0.0005)


def contents(root):
    return {path.name: path.read_bytes() for path in root.iterdir() if path.name != ".yore"}


def cut_power(disk, volume, work, rng, duration):
    """Works, with packing beside it, and loses everything that the disk has not been given."""
    work.start()
    deadline = time.monotonic() + duration
    while work.synced == 0 or time.monotonic() < deadline:
        assert work.is_alive(), work.failure
        time.sleep(rng.uniform(0, 0.05))
        if rng.random() < 0.2:
            volume.run("pack", volume.path)
    packing = threading.Thread(target=volume.run, args=("pack", volume.path),
                               kwargs={"status": None})
    if rng.random() < 0.5:
        packing.start()
        time.sleep(rng.uniform(0, 0.02))
    assert work.failure is None
    disk.shut_down()
    time.sleep(0.02)  # a sync that still succeeds must be true too
    work.stopping = True
    work.join()
    if packing.is_alive():
        packing.join()
    volume.kill()
    run("umount", volume.path)
    disk.restart()


@pytest.mark.parametrize("seed, rounds, longest", [
    (0, 3, 0.25), *(pytest.param(seed, 6, 3, marks=pytest.mark.soak) for seed in range(1, 7))])
@pytest.mark.parametrize("kind", ["bare", "plain copy"])
def test_a_shutdown_leaves_a_prefix_with_all_that_was_synced(scratch, kind, seed, rounds, longest):
    disk, rng = Disk(scratch), random.Random(seed)
    with OnDisk(scratch / "volume", disk, kind == "bare") as volume:
        files, past = {}, {}
        volume.mount()
        for number in range(rounds):
            work = Work(volume.path, f"{seed} {number}", files)
            cut_power(disk, volume, work, rng, rng.uniform(0, longest))
            findings = check(volume, status=None)
            files = contents(volume.mount().path)
            assert any(files == state for state in work.states[work.synced:])
            past[volume.moment()] = files
            assert {moment: contents(volume.at(moment)) for moment in past} == past
            assert findings == check(volume) == [] and volume.status()["problems"] == []
            if kind == "plain copy":
                volume.unmount()
                assert contents(volume.directory) == files
                volume.mount()


@pytest.mark.soak
@pytest.mark.parametrize("kind", ["bare", "plain copy"])
def test_a_shutdown_keeps_what_is_five_seconds_old_and_was_never_synced(scratch, kind):
    disk = Disk(scratch)
    with OnDisk(scratch / "volume", disk, kind == "bare") as volume:
        volume.mount()
        (volume.path / "old").write_text("text")
        deadline = time.monotonic() + 5
        while time.monotonic() < deadline:  # a pause would make the daemon sync for its index
            (volume.path / "busy").write_text("text")
            time.sleep(0.01)
        disk.shut_down()
        volume.kill()
        run("umount", volume.path)
        disk.restart()
        assert contents(volume.mount().path)["old"] == b"text"
