"""A daemon that is killed at each write of a sync that catches up across a pruning, and merges."""

import itertools
import os
import shutil
from pathlib import Path

import pytest

import harness
from machines import Fleet

KILLER = Path(__file__).parent.parent / "check/kill_at_write.c"


def survives(machine, library, point):
    environment = {"KILL_AT": str(point), "LD_PRELOAD": str(library),
                   "ASAN_OPTIONS": os.environ["ASAN_OPTIONS"] + ":verify_asan_link_order=0"}
    machine.run("mount", *machine.mount_arguments(), env=environment, status=None)
    synced = machine.run("sync", "--json", machine.path, status=None).stdout
    machine.run("unmount", machine.path, status=None)
    return bool(synced)


@pytest.mark.parametrize("stride", [13, pytest.param(1, marks=pytest.mark.soak)])
def test_a_sync_can_be_killed_at_any_write(scratch, stride):
    harness.run("cc", "-shared", "-fPIC", "-o", scratch / "kill.so", KILLER)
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
                shutil.rmtree(folder)
                shutil.copytree(f"{folder}.saved", folder)
            survived = survives(b, scratch / "kill.so", point)
            b.mount().sync()
            assert b.conflicts() == {"file": ["a", "b"]}, point
            logged = {b.read(f".@{row['moment']}/{row['path']}") for row in b.log()}
            assert logged >= {"base", "first", "second", "from b"}, point
            assert b.status()["remote"]["machine"] == "b" and not b.sync()["sent_bytes"], point
            b.unmount()
            if survived:
                break
        assert point > 13
