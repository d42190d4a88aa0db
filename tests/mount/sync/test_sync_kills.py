"""A daemon that is killed at each write of a sync."""

import itertools
import os
import shutil
from pathlib import Path

import pytest

import harness
from check.wounds import lose
from machines import Fleet

KILLER = Path(__file__).parent.parent / "check/kill_at_write.c"


@pytest.fixture
def killer(scratch):
    harness.run("cc", "-shared", "-fPIC", "-o", scratch / "kill.so", KILLER)
    return scratch / "kill.so"


def put_back(folder, suffix):
    shutil.rmtree(folder)
    shutil.copytree(f"{folder}.{suffix}", folder)


def survives(machine, library, point):
    environment = {"KILL_AT": str(point), "LD_PRELOAD": str(library),
                   "ASAN_OPTIONS": os.environ["ASAN_OPTIONS"] + ":verify_asan_link_order=0"}
    machine.run("mount", *machine.mount_arguments(), env=environment, status=None)
    synced = machine.run("sync", "--json", machine.path, status=None).stdout
    machine.run("unmount", machine.path, status=None)
    return bool(synced)


@pytest.mark.parametrize("stride", [13, pytest.param(1, marks=pytest.mark.soak)])
def test_a_sync_can_be_killed_at_any_write(scratch, killer, stride):
    with Fleet(scratch) as fleet:
        a = fleet.found("a", files={"file": "base"})
        b = fleet.join("b")
        a.write("file", "first")
        a.write("file", "second")
        a.prune_remote()
        b.write("file", "from b")
        a.unmount(), b.unmount()
        for folder in (b.store, fleet.remote):
            shutil.copytree(folder, f"{folder}.saved")

        for point in itertools.count(1, stride):
            for folder in (b.store, fleet.remote):
                put_back(folder, "saved")
            survived = survives(b, killer, point)
            b.mount().sync()
            assert b.conflicts() == {"file": ["a", "b"]}, point
            logged = {b.read(f".@{row['moment']}/{row['path']}") for row in b.log()}
            assert logged >= {"base", "first", "second", "from b"}, point
            assert b.status()["remote"]["machine"] == "b" and not b.sync()["sent_bytes"], point
            b.unmount()
            if survived:
                break
        assert point > 13


@pytest.mark.soak
def test_a_kill_around_the_merge_logs_no_version_twice(scratch, killer):
    with Fleet(scratch) as fleet:
        a = fleet.found("a", files={"file": "0"})
        b = fleet.join("b")
        b.unmount()
        shutil.copytree(b.store, f"{b.store}.saved")
        a.write("file", "1")
        a.sync()
        shutil.copytree(fleet.remote, f"{fleet.remote}.saved")
        a.write("file", "2")
        a.prune_remote()
        a.unmount()
        shutil.copytree(fleet.remote, f"{fleet.remote}.pruned")

        for point in itertools.count(1):
            put_back(b.store, "saved"), put_back(fleet.remote, "saved")
            survived = survives(b, killer, point)
            put_back(fleet.remote, "pruned")
            b.mount().sync()
            rows = [row for row in b.log(path="file") if row["op"] != "sync"]
            assert [b.read(f"file@{row['moment']}") for row in rows] == ["2", "1", "0"], point
            b.unmount()
            if survived:
                break
        assert point > 5


@pytest.mark.soak
def test_a_replay_that_mends_can_be_killed_at_any_write(scratch, killer):
    with Fleet(scratch) as fleet:
        a = fleet.found("a", files={"first/file": "content"})
        b = fleet.join("b")
        os.rename(b.path / "first", b.path / "second")
        lost = b.moment()
        os.rename(b.path / "second", b.path / "third")
        b.sync(), a.sync()
        a.write("third/new", "a")
        a.sync()
        a.unmount(), b.unmount()
        lose(b, lost)
        b.drop_index()
        b.mount().unmount()
        shutil.copytree(b.store, f"{b.store}.saved")

        for point in itertools.count(1):
            put_back(b.store, "saved")
            survived = survives(b, killer, point)
            assert not b.mount().sync()["sent_bytes"], point
            assert (harness.listing(b.path), b.read("third/new")) == (["third"], "a"), point
            assert [row["op"] for row in b.log()].count("create") == 2, point
            b.unmount()
            if survived:
                break
        assert point > 5
