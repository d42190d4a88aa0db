"""Log and diff where yore itself has made changes: restores, snapshots, clones and pruning."""

import os
import pathlib

import pytest

from finding import ask, columns, pages, save_by_rename
from harness import ALICE, at, json_lines, listing, populate, read, run


def test_a_restore_is_one_change_with_a_row_for_each_file(volume, mnt):
    populate(mnt, {"dir/changed": "1", "dir/gone/f": "f", "dir/moved": "m", "dir/same": ""})
    start = volume.moment()
    populate(mnt, {"dir/changed": "22", "dir/new/g": ""})
    run("rm", "-r", mnt / "dir/gone")
    os.rename(mnt / "dir/moved", mnt / "dir/there")
    before = volume.moment()
    volume.run("restore", mnt / "dir", "--at", start)
    rows = volume.log("--since", before)
    assert set(columns(rows, "moment", "op")) == {(volume.moment(), "restore")}
    assert sorted(columns(rows, "path", "effect")) == [
        ("dir/changed", "changed"), ("dir/gone", "added"), ("dir/gone/f", "added"),
        ("dir/moved", "renamed"), ("dir/new", "removed"), ("dir/new/g", "removed")]
    for row in rows:
        if row["type"] == "file":
            assert volume.log("-n1", path=row["path"]) == [row]
    assert pages(mnt, 2, path="") == ask(mnt, command="log", path="")[0]
    assert "dir/new/g  (removed)" in volume.run("log", mnt).stdout
    assert sorted(columns(volume.log("--deleted"), "path")) == [("dir/new",), ("dir/new/g",)]
    assert volume.run("diff", "--summary", "--since", start, mnt).stdout == ""


def test_undo_takes_the_id_that_the_log_shows(volume, mnt):
    for name in ("first", "second"):
        run("touch", mnt / name, start_new_session=True)
    volume.run("undo", mnt, "--command", volume.log("--commands")[1]["command"])
    assert os.listdir(mnt) == ["second"]
    assert columns(volume.log("--commands", "-n1"), "ops", "path") == [(["undo"], "first")]


def test_a_snapshot_is_noted_on_the_newest_row_that_it_holds(volume, mnt):
    populate(mnt, {"f": "1", "elsewhere": ""})
    volume.run("snapshot", mnt, "--name", "first")
    volume.run("snapshot", mnt / "elsewhere", "--name", "unrelated")
    populate(mnt, {"f": "2"})
    unnamed = volume.run("snapshot", mnt / "f").stdout.split()[-1]
    volume.run("snapshot", mnt, "--name", "second")
    populate(mnt, {"f": "3"})
    assert columns(volume.log(path="f"), "snapshots") == [
        (None,), (["second", unnamed],), (["first"],)]
    assert "f  (snapshot first)" in volume.run("log", mnt / "f").stdout
    assert pages(mnt, 1, path="f") == ask(mnt, command="log", path="f")[0]


def test_a_snapshot_of_a_hidden_file_is_not_noted(volume, mnt):
    (mnt / "closed").mkdir(0o700)
    populate(mnt, {"closed/f": ""})
    volume.run("snapshot", mnt / "closed/f", "--name", "secret")
    assert "secret" in volume.run("log", mnt).stdout
    assert "secret" not in volume.run("log", mnt, user=ALICE).stdout


def test_a_clone_has_its_own_log_after_that_of_its_parent(volume, mnt):
    populate(mnt, {"f": "1\n"})
    volume.run("clone", "work", mnt)
    clone = mnt / ".yore/clones/work"
    populate(mnt, {"f": "main\n", "only-main": ""})
    volume.run("snapshot", mnt, "--name", "main")
    populate(clone, {"f": "clone\n"})
    for path in (clone, clone / "f"):
        rows = volume.log(path=path)
        assert [read(at(clone / "f", row["moment"])) for row in rows] == ["clone\n", "1\n"]
    assert columns(volume.log(), "size") == [(0,), (5,), (2,)]
    rows = json_lines(volume.run("diff", "--json", "--since", "main", clone).stdout)
    assert columns(rows, "effect", "path", "hunks") == [
        ("changed", "f", "@@ -1 +1 @@\n-main\n+clone\n"), ("removed", "only-main", None)]


@pytest.mark.parametrize("save", [pathlib.Path.write_text, save_by_rename])
def test_what_pruning_dropped_is_shown_as_dropped(volume, mnt, save):
    (mnt / "dir").mkdir()
    for number in range(1, 8):
        save(mnt / "dir/f", "x" * number)
    moments = [row["moment"] for row in volume.log(path="dir/f")]
    volume.run("prune", mnt, "--before", moments[1], "--yes")
    for path in ("dir/f", "dir", "."):
        rows = [row for row in volume.log(path=path) if row["path"] == "dir/f"]
        assert [read(at(mnt / "dir/f", row["moment"])) for row in rows] == [
            "ENODATA" if row.get("dropped") else "x" * row["size"] for row in rows]
        assert [row["size"] for row in rows[:2]] == [7, 6]
        assert sum(row.get("versions", 1) for row in rows) == 7
    assert "dropped)" in volume.run("log", mnt).stdout
    assert columns(volume.log("--grep", "x", path="dir/f"), "size") == [(7,), (6,)]
    assert len(listing(at(mnt / "dir/f", "versions"))) == 1
    assert "dropped" in volume.run("diff", "--since", moments[3], mnt, status=1).stdout
