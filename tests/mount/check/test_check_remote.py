"""Healing from the remote, and checking it."""

import pytest

from harness import KIB, noise
from sync.machines import Fleet
from wounds import assert_sound, check, flip, spoil, told

OLD, NEW = noise(30 * KIB, 1), noise(30 * KIB, 2)


@pytest.fixture
def machine(scratch):
    """A bare volume whose remote has two versions of a file."""
    with Fleet(scratch) as fleet:
        machine = fleet.found("laptop", files={"f": OLD})
        machine.write("f", NEW)
        machine.sync()
        yield machine


@pytest.mark.parametrize("folder, mounted", [("log", True), ("packs", False)])
def test_past_and_present_come_back_once_the_remote_is_there(machine, folder, mounted):
    if folder == "packs":
        machine.run("pack", machine.path)
    machine.unmount()
    spoil(machine, OLD[:KIB], folder)
    spoil(machine, NEW[:KIB], folder)
    if mounted:
        machine.mount()
    target = machine.path if mounted else machine.store
    machine.disconnect()
    assert "could not be asked" in machine.run("check", "--repair", target, status=1).stderr
    machine.connect()
    assert {row["state"] for row in check(machine, "--repair")} == {"repaired"}
    if not mounted:
        machine.mount()
    assert [(machine.path / name).read_bytes() for name in ("f@~1", "f")] == [OLD, NEW]
    assert check(machine) == []


def test_the_present_survives_the_loss_of_a_whole_pack(machine):
    machine.run("pack", machine.path)
    machine.unmount()
    for pack in machine.store.glob("packs/*.data"):
        pack.unlink()
    assert ("content", "repaired", "f") in told(check(machine.mount(), "--repair", status=1))
    assert (machine.path / "f").read_bytes() == NEW
    machine.sync()
    assert_sound(machine)


def test_damage_on_the_remote_is_found_only_when_asked(machine):
    assert "on the remote: no damage" in machine.run("check", "--remote", machine.path).stdout
    largest = max((path for path in machine.remote.rglob("*") if path.is_file()),
                  key=lambda path: path.stat().st_size)
    flip(largest, [10 * KIB])
    assert check(machine) == []
    [row] = check(machine, "--remote", status=1)
    assert (row["finding"], row["object"]) == ("remote", str(largest.relative_to(machine.remote)))
