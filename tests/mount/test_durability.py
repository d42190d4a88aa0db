"""Killing the daemon loses nothing that was acknowledged, and neither does losing the index."""

import contextlib
import os
from concurrent.futures import ThreadPoolExecutor

import pytest

import trees
from harness import MIB, at, listing, noise, opened, outcome, populate, read, wait_until

RECORD = 3000


def test_the_next_mount_clears_a_dead_mount_and_recovers(volume, mnt):
    populate(mnt, {"dir/f": "one", "large": noise(3 * MIB)})
    populate(mnt, {"dir/f": "two"})
    moment, tree = volume.moment(), trees.capture(mnt)
    volume.kill()
    assert outcome(os.statvfs, mnt) == "ENOTCONN"
    volume.mount()
    assert volume.moment() == moment
    trees.assert_shows(mnt, tree)
    assert read(at(mnt / "dir/f", "~1")) == "one"
    volume.unmount()
    assert listing(mnt) == []


def test_a_file_that_was_still_open_keeps_its_writes(volume, mnt):
    file = open(mnt / "f", "wb", buffering=0)
    file.write(b"never closed")
    volume.kill()
    volume.mount()  # while the dead mount is still in use
    with contextlib.suppress(OSError):
        file.close()
    assert read(mnt / "f") == "never closed"


def test_a_file_that_was_open_and_unlinked_stays_gone_but_in_history(volume, mnt):
    file = open(mnt / "f", "wb", buffering=0)
    file.write(b"named")
    (mnt / "f").unlink()
    file.write(b", then nameless")
    volume.kill()
    with contextlib.suppress(OSError):
        file.close()
    volume.mount()
    assert listing(mnt) == []
    assert read(at(mnt / "f", "~1")) == "named"


def append_records(path, acknowledged):
    with contextlib.suppress(OSError), opened(path, os.O_WRONLY | os.O_CREAT) as fd:
        while os.write(fd, noise(RECORD, len(acknowledged))) == RECORD:
            acknowledged.append(True)


def save_by_rename(path, acknowledged):
    with contextlib.suppress(OSError):
        while True:
            path.with_suffix(".tmp").write_text(str(len(acknowledged) + 1))
            path.with_suffix(".tmp").rename(path)
            acknowledged.append(True)


@pytest.mark.parametrize("kills", [
    5, pytest.param(200, marks=[pytest.mark.soak, pytest.mark.timeout(1800)])])
def test_a_kill_amid_writes_loses_nothing_acknowledged(volume, mnt, kills):
    recovered = {}
    for number in range(kills):
        stream, saved = mnt / f"stream{number}", mnt / f"saved{number}"
        records, saves = [], []
        with ThreadPoolExecutor(2) as pool:
            pool.submit(append_records, stream, records)
            pool.submit(save_by_rename, saved, saves)
            try:
                wait_until(lambda: saves and len(records) > number * 211 % 1000)
            finally:
                volume.kill()
        volume.mount()
        sent = b"".join(noise(RECORD, seed) for seed in range(len(records) + 1))
        content = stream.read_bytes()
        assert len(content) >= len(records) * RECORD
        assert content == sent[:len(content)]
        assert int(read(saved)) in (len(saves), len(saves) + 1)
        recovered[stream] = trees.describe(stream)
    assert {path: trees.describe(path) for path in recovered} == recovered


@pytest.mark.parametrize("stop", ["unmount", "kill"])
def test_deleting_the_index_loses_nothing(volume, mnt, stop):
    populate(mnt, {f"dir{number % 7}/{number}": noise(number, number) for number in range(200)})
    moment, past = volume.moment(), trees.as_past(trees.capture(mnt))
    os.rename(mnt / "dir0", mnt / "moved")
    populate(mnt, {"dir1/1": "edited"})
    present = trees.capture(mnt)
    getattr(volume, stop)()
    volume.drop_index()
    volume.mount()
    trees.assert_shows(mnt, present)
    trees.assert_shows(volume.at(moment), past)


def test_a_store_can_be_moved(volume, new_volume):
    for text in ("one", "two"):
        (volume.path / "f").write_text(text)
    volume.unmount()
    elsewhere = new_volume("elsewhere")
    volume.store.rename(elsewhere.store)
    elsewhere.mount()
    assert [read(elsewhere.path / name) for name in ("f", "f@~1")] == ["two", "one"]
