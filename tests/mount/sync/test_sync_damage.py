"""Syncing beside a store that has lost whole changes."""

import os

import pytest

from check.wounds import assert_sound, lose
from harness import listing
from machines import Fleet, converge


@pytest.fixture
def fleet(scratch):
    with Fleet(scratch) as machines:
        yield machines


def append(machine, text):
    with open(machine.path / "file", "a") as file:
        file.write(text)
    return machine.moment()


def forget(machine, moment):
    machine.unmount()
    lose(machine, moment)
    machine.drop_index()
    machine.mount()


@pytest.mark.parametrize("deed", ["nothing", "edit", "rename"])
def test_an_unreadable_version_holds_up_no_other_file(fleet, deed):
    a = fleet.found("a", files={"file": "one"})
    b = fleet.join("b")
    lost = append(a, "two")
    append(a, "three")
    forget(a, lost)
    a.write("from a", "a")
    a.sync()
    b.write("from b", "b")
    if deed == "edit":
        b.write("file", "good")
    if deed == "rename":
        os.rename(b.path / "file", b.path / "moved")
    b.sync(), a.sync()
    assert (a.read("from b"), b.read("from a")) == ("b", "a")
    if deed == "edit":
        assert (a.read("file/b"), b.read("file/b")) == ("good", "good")
    unreadable = {"nothing": "file", "edit": "file/a", "rename": "moved"}[deed]
    assert {a.read(unreadable), b.read(unreadable)} <= {"EIO", "ENODATA"}


def test_a_merge_does_not_pass_unknown_bytes_for_good(fleet):
    a = fleet.found("a", files={"file": "one"})
    b = fleet.join("b")
    lost = append(a, "two")
    append(a, "three")
    forget(a, lost)
    a.sync(), b.sync()
    os.rename(a.path / "file", a.path / "moved")
    a.sync()
    b.write("other", "b")
    b.sync()
    assert b.read("moved") == "ENODATA"


@pytest.mark.parametrize("way", ["append", "rewrite"])
def test_damage_to_what_was_sent_holds_up_no_other_file(fleet, way):
    a = fleet.found("a", files={"file": "one"})
    lost = append(a, "two")
    append(a, "three")
    a.sync()
    b = fleet.join("b")
    forget(a, lost)
    objects = fleet.objects()
    assert "is damaged" in a.run("prune", "--remote", "--yes", a.path, status=1).stderr
    assert fleet.objects() == objects

    append(b, "four") if way == "append" else b.write("file", "anew")
    b.sync()
    a.write("other", "a")
    a.sync(), b.sync()
    assert b.read("other") == "a"
    assert b.read("file") == ("onetwothreefour" if way == "append" else "anew")


def test_a_directory_in_two_places_is_not_sent(fleet):
    a = fleet.found("a", files={"first/file": "content"})
    b = fleet.join("b")
    os.rename(a.path / "first", a.path / "second")
    lost = a.moment()
    os.rename(a.path / "second", a.path / "third")
    forget(a, lost)
    assert "check --repair" in a.sync_error()
    a.run("check", "--repair", a.path, status=1)
    a.sync(), b.sync()
    [name] = listing(b.path)
    assert b.read(f"{name}/file") == "content"


@pytest.mark.parametrize("lost, own_deed, mode", [
    (0, "nothing", "full"), (0, "repair", "full"), (1, "write", "full"), (0, "write", "lazy")])
def test_a_member_that_has_lost_a_rename_goes_on_receiving(fleet, lost, own_deed, mode):
    a = fleet.found("a", files={"first/file": "content"})
    b = fleet.join("b", "--mode", mode)
    renames = []
    for old, new in (("first", "second"), ("second", "third")):
        os.rename(b.path / old, b.path / new)
        renames.append(b.moment())
    b.write("later", "b")
    b.sync(), a.sync()
    forget(b, renames[lost])
    os.rename(a.path / "third", a.path / "fourth")
    a.write("fourth/new", "a")
    a.sync()
    if own_deed == "write":
        b.write("later", "unsent")
    if own_deed == "repair":
        b.run("check", "--repair", b.path, status=1)
    b.sync(), a.sync()
    for machine in (a, b):
        assert listing(machine.path) == ["fourth", "later"]
        assert [machine.read(name) for name in ("fourth/file", "fourth/new", "later")] == [
            "content", "a", "unsent" if own_deed == "write" else "b"]
    created = [os.path.basename(row["path"]) for row in b.log() if row["op"] == "create"]
    assert sorted(created) == ["file", "later", "new"]


@pytest.mark.parametrize("files", [{"first/file": "content"}, {}])
def test_the_repair_of_a_directory_in_two_places_leaves_it_on_other_machines(fleet, files):
    a = fleet.found("a", files=files)
    (a.path / "first").mkdir(exist_ok=True)
    a.sync()
    b = fleet.join("b")
    os.rename(b.path / "first", b.path / "second")
    lost = b.moment()
    os.rename(b.path / "second", b.path / "third")
    b.sync(), a.sync()
    forget(b, lost)
    b.run("check", "--repair", b.path, status=1)
    converge(b, a)
    [name] = listing(a.path)
    assert [a.read(f"{name}/{file}") for file in listing(a.path / name)] == list(files.values())
    assert_sound(a)


def test_an_adopted_directory_has_one_name_on_other_machines(fleet):
    a = fleet.found("a")
    b = fleet.join("b")
    (b.path / "directory").mkdir()
    lost = b.moment()
    b.write("directory/file", "content")
    b.sync(), a.sync()
    forget(b, lost)
    b.run("check", "--repair", b.path, status=1)
    b.sync(), a.sync()
    for machine in (a, b, fleet.join("c")):
        assert [path.read_text() for path in machine.path.rglob("file")] == ["content"]
    assert_sound(a)
