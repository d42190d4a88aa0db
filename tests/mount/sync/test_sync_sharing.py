"""Several machines that write to one volume."""

import mmap
import os
import shutil
import sqlite3

import pytest

import harness
import trees
from harness import listing
from machines import Fleet, converge


@pytest.fixture
def fleet(scratch):
    with Fleet(scratch) as machines:
        yield machines


def saved_versions(machine, path):
    """(machine, content) of each version that the log shows, oldest first."""
    return [(row["machine"], machine.read(f"{path}@{row['moment']}"))
            for row in reversed(machine.log(path=path)) if row["op"] != "sync"]


def test_offline_versions_appear_everywhere(fleet):
    a = fleet.found("a", files={"ours": "a0", "theirs": "a0"})
    b, c = fleet.join("b"), fleet.join("c")
    for number in (1, 2):
        a.write("ours", f"a{number}")
        b.write("theirs", f"b{number}")
    b.run("snapshot", "--name", "away", b.path)
    away = trees.capture(b.at("away"))
    b.write("brief", "only on b")
    (b.path / "brief").unlink()
    b.write("theirs", "b3")
    converge(a, b, c)
    times = [row["time"] for row in b.log(path="theirs") if row["op"] != "sync"]
    for machine in (a, b, c, fleet.join("d")):
        assert saved_versions(machine, "ours") == [("a", "a0"), ("a", "a1"), ("a", "a2")]
        assert saved_versions(machine, "theirs") == [("a", "a0"), ("b", "b1"), ("b", "b2"),
                                                     ("b", "b3")]
        assert ("b", "only on b") in saved_versions(machine, "brief")
        assert [row["time"] for row in machine.log(path="theirs") if row["op"] != "sync"] == times
        trees.assert_shows(machine.at("away"), away, ignore=["inode"])

    c.run("snapshot", "--yes", "--delete", "away", c.path)
    converge(a, b, c)
    assert not a.at("away").exists()


def test_changes_arrive_by_themselves_and_at_once(fleet):
    a = fleet.found("a", files={"open": "before", "doomed": "still here"})
    b = fleet.join("b", interval=0.02)
    names = [f"file{number:03}" for number in range(200)]
    with open(b.path / "open", "rb") as file, open(b.path / "doomed") as doomed:
        mapping = mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ)
        assert mapping[:] == b"before" and listing(b.path / "many") == "ENOENT"
        harness.populate(a.path / "many", dict.fromkeys(names, "x"))
        a.write("open", "after!")
        (a.path / "doomed").unlink()
        a.sync()
        harness.wait_until((b.path / "many").exists)
        assert listing(b.path / "many") == names
        harness.wait_until(lambda: mapping[:] == b"after!")
        mapping.close()
        assert doomed.read() == "still here"


def test_a_conflict_is_a_directory_until_one_side_goes(fleet):
    a = fleet.found("a", files={"file": "base", "other": "base"})
    b, c = fleet.join("b"), fleet.join("c")
    a.write("file", "from a")
    a.sync()
    c.write("unrelated", "the last to send is not the other side")
    c.sync()
    b.write("file", "from b")
    b.write("other", "goes through")
    assert b.sync()["conflicts"] == 1
    converge(a, b, c)
    assert a.read("other") == "goes through"
    assert a.conflicts() == {"file": ["a", "b"]}
    assert [c.read("file/a"), c.read("file/b")] == ["from a", "from b"]
    assert a.run("conflicts", a.path).stdout.split() == ["file", "a,", "b"]
    assert a.status()["conflicts"] == 1

    c.resolve("file", keep="a")
    converge(a, b, c)
    for machine in (a, b, c):
        assert machine.read("file") == "from a" and not machine.conflicts()
        assert ("b", "from b") in saved_versions(machine, "file")


def test_opposite_resolutions_lose_neither_side(fleet):
    a = fleet.found("a", files={"file": "base"})
    b = fleet.join("b")
    a.write("file", "from a")
    b.write("file", "from b")
    converge(a, b)
    a.resolve("file", keep="a")
    b.resolve("file", keep="b")
    converge(a, b)
    assert sorted(a.read(f"file/{side}") for side in listing(a.path / "file")) == ["from a",
                                                                                   "from b"]


def test_what_is_no_conflict(fleet):
    a = fleet.found("a", files={name: "base" for name in
                                ("equal", "dir/edited", "renamed", "x/inner", "y/inner")})
    b = fleet.join("b")
    for machine in (a, b):
        machine.write("equal", "the same")
        machine.write(f"both/{machine.name}", "new")
    shutil.rmtree(a.path / "dir")
    b.write("dir/edited", "beats the removal")
    os.rename(a.path / "renamed", a.path / "moved")
    b.write("renamed", "follows the rename")
    os.rename(a.path / "x", a.path / "y/x")
    os.rename(b.path / "y", b.path / "x/y")
    converge(a, b)
    assert not a.conflicts()
    assert [a.read(name) for name in ("equal", "dir/edited", "moved")] == [
        "the same", "beats the removal", "follows the rename"]
    assert listing(a.path / "both") == ["a", "b"]
    assert len(list(a.path.rglob("inner"))) == 2


def add_row(path, value):
    database = sqlite3.connect(path)
    with database:
        database.execute("create table if not exists t (v)")
        database.execute("insert into t values (?)", [value])
    database.close()


def test_repositories_and_databases_are_never_mixed(fleet):
    a = fleet.found("a", files={".git/HEAD": "base", ".git/index": "base"})
    add_row(a.path / "db", "base")
    a.sync()
    b = fleet.join("b")
    a.write(".git/HEAD", "from a")
    b.write(".git/index", "from b")
    add_row(a.path / "db", "a")
    b.write("db-journal", "b's journal")
    converge(a, b)
    assert a.conflicts() == {".git": ["a", "b"], "db": ["a", "b"]}
    a.resolve(".git", keep="b")
    a.resolve("db", keep="a")
    converge(a, b)
    assert [b.read(".git/HEAD"), b.read(".git/index")] == ["base", "from b"]
    assert listing(b.path) == [".git", "db"]


def test_a_removed_file_comes_back_without_its_old_bytes(fleet):
    a = fleet.found("a")
    b = fleet.join("b")
    with harness.opened(a.path / "file") as fd:
        os.pwrite(fd, b"end", 100_000)
    a.run("snapshot", "--name", "sparse", a.path)
    expected = trees.describe(a.path / "file")
    a.write("file", b"x" * 200_000)
    os.setxattr(a.path / "file", "user.later", b"1")
    converge(a, b)
    (a.path / "file").unlink()
    converge(a, b)
    a.run("restore", a.path / "file", "--at", "sparse")
    converge(a, b)
    found = trees.describe(b.path / "file")
    assert (found["content"], found["xattrs"]) == (expected["content"], {})


def test_clones_stay_on_their_machine_until_merged(fleet):
    a = fleet.found("a", files={"file": "main"})
    b = fleet.join("b")
    a.run("clone", "draft", a.path)
    a.write(".yore/clones/draft/file", "in the clone")
    assert a.sync()["sent_bytes"] == 0
    a.run("merge", "draft", a.path)
    converge(a, b)
    assert b.read("file") == "in the clone"
    assert listing(b.path / ".yore/clones") == []


@pytest.mark.parametrize("fate", ["copied", "rolled back"])
def test_a_second_store_with_one_id_becomes_a_new_member(fleet, fate):
    a = fleet.found("a", files={"file": "base"})
    a.write("unsent", "in both")
    a.unmount()
    twin = fleet.new("twin")
    harness.run("cp", "-a", a.store, twin.store)
    a.mount().write("later", "from the original")
    a.write("file", "from the original")
    a.sync()
    if fate == "rolled back":
        a.unmount()
    twin.mount().write("file", "from the twin")
    twin.sync()
    status = twin.status()
    name = status["remote"]["machine"]
    assert name.startswith("a-") and "new member" in status["warnings"][0]["text"]
    assert twin.conflicts() == {"file": ["a", name]}
    assert twin.read("later") == "from the original"
    other = a if fate == "copied" else fleet.join("b")
    converge(twin, other)
    assert (name, "from the twin") in saved_versions(other, "file")


def test_a_member_with_a_plain_copy_follows_conflicts_and_sends_what_was_edited_unmounted(fleet):
    a = fleet.found("a", files={"file": "base", "linked": "base"})
    os.link(a.path / "linked", a.path / "link")
    a.sync()
    b = fleet.new("b")
    b.mount_arguments = lambda: [b.path]
    b.enrol("join", b.url, b.path)
    b.run("unmount", b.path)
    b.write("file", "edited without yore")
    a.write("file", "from a")
    a.write("link", "through the link")
    converge(a, b.mount())
    b.unmount()
    assert [b.read(name) for name in ("file/a", "file/b", "linked")] == [
        "from a", "edited without yore", "through the link"]
    assert (b.path / "link").samefile(b.path / "linked")
    (b.path / "file/a").unlink()
    converge(b.mount(), a)
    b.unmount()
    assert a.read("file") == b.read("file") == "edited without yore"


def test_snapshots_and_clones_outlast_merges_and_pruning(fleet):
    a = fleet.found("a", files={"file": "base"})
    b = fleet.join("b")
    b.write("file", "kept by b")
    b.run("snapshot", "--name", "of-b", b.path)
    b.run("clone", "draft", b.path)
    b.write(".yore/clones/draft/new", "in the clone")
    b.write("file", "later")
    a.write("other", "from a")
    converge(a, b)
    for machine in (a, b):
        machine.run("prune", "--before", "now", "--remote", "--yes", machine.path)
        converge(a, b)
    b.run("merge", "draft", b.path)
    converge(b, a, c := fleet.join("c"))
    for machine in (a, b, c):
        assert [machine.read(name) for name in ("file@of-b", "file", "new")] == [
            "kept by b", "later", "in the clone"]
