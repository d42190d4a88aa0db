"""Snapshots, clones and yore try."""

import mmap
import os
import pty
import re
import subprocess

import pytest

from changing import clone, files, snapshot
from harness import ALICE, PATIENCE, at, json_lines, listing, opened, populate, read, run


def test_a_snapshot_is_reached_by_time_and_name_until_it_is_deleted(volume, mnt):
    populate(mnt, {"d/f": "one"})
    assert read(mnt / "d/f@good") == "ENOENT"
    printed = volume.run("snapshot", "d", "--name", "good", cwd=mnt).stdout
    time = re.fullmatch(r"Snapshot on d: (\d+\.\d{9})\n", printed)[1]
    populate(mnt, {"d/f": "two"})
    second = snapshot(volume)
    assert second != time
    volume.unmount()
    volume.drop_index()
    volume.mount()
    for path in ("d/f@good", f"d@{time}/f", ".yore/snapshots/good/d/f", ".yore/at/good/d/f"):
        assert read(mnt / path) == "one"
    assert listing(mnt / ".yore/snapshots") == [second, "good"]
    rows = json_lines(volume.run("snapshot", "--list", "--json", mnt).stdout)
    assert [(row["snapshot"], row.get("name"), row["path"]) for row in rows] == [
        (time, "good", "d"), (second, None, ".")]
    assert "good" in volume.run("snapshot", "--list", mnt).stdout

    volume.run("snapshot", mnt, "--delete", "good", "--dry-run")
    assert read(mnt / "d/f@good") == "one"
    volume.run("snapshot", mnt, "--delete", "good", "--yes")
    volume.run("snapshot", mnt, "--delete", second, "--yes")
    assert (read(mnt / "d/f@good"), listing(mnt / ".yore/snapshots")) == ("ENOENT", [])
    assert "no snapshot" in volume.run("snapshot", mnt, "--delete", "good", status=1).stderr


def test_a_snapshot_of_the_past_of_one_file(volume, mnt):
    populate(mnt, {"f": "one"})
    populate(mnt, {"f": "two"})
    time = snapshot(volume, "--at", "~1", path=mnt / "f")
    assert read(at(mnt / "f", time)) == "one"


def test_bad_names_are_refused(volume, mnt):
    snapshot(volume, "--name", "taken")
    clone(volume, "taken")
    moment = volume.moment()
    for name in ("taken", "", "a/b", "a@b", "..", "x" * 400):
        assert volume.run("snapshot", mnt, "--name", name, status=1).stderr
        assert volume.run("clone", name, mnt, status=1).stderr
    for name in ("r12", "now", "yesterday", "versions", "2nd"):
        assert "cannot name" in volume.run("snapshot", mnt, "--name", name, status=1).stderr
    assert "no such file" in volume.run("snapshot", mnt / "absent", status=1).stderr
    assert volume.moment() == moment


def test_dirty_mapped_pages_are_taken_in(volume, mnt):
    populate(mnt, {"f": "....."})
    with opened(mnt / "f") as fd, mmap.mmap(fd, 0) as mapping:
        mapping[:] = b"first"
        time = snapshot(volume)
        mapping[:] = b"again"
        twin = clone(volume, "twin")
        mapping[:] = b"later"
    assert (read(at(mnt / "f", time)), read(twin / "f")) == ("first", "again")


def test_clones_of_clones_and_of_the_past_are_independent(volume, mnt):
    populate(mnt, {"f": "old", "d/g": "g"})
    moment = volume.moment()
    populate(mnt, {"f": "main"})
    past, first = clone(volume, "past", "--at", moment), clone(volume, "first")
    assert first == mnt / ".yore/clones/first"
    populate(first, {"f": "first", "d/new": "new"})
    second = clone(volume, "second", path=first)
    (second / "d/g").unlink()
    populate(second, {"f": "second"})
    assert [read(second / f"f@~{count}") for count in (1, 2, 3)] == ["first", "main", "old"]
    assert read(mnt / "f@~1") == "old"
    rows = json_lines(volume.run("clone", "--list", "--json", mnt).stdout)
    assert {row["name"]: row["parent"] for row in rows} == {"past": "main", "first": "main",
                                                            "second": "first"}
    with opened(first / "f"):
        refused = volume.run("clone", "--delete", "first", mnt, "--yes", status=1)
        assert "open for writing" in refused.stderr
    volume.run("clone", "--delete", "first", mnt, "--yes")
    assert (listing(first), listing(mnt / ".yore/clones")) == ("ENOENT", ["past", "second"])
    volume.unmount()
    volume.drop_index()
    volume.mount()
    assert files(mnt) == {"f": "main", "d/g": "g"}
    assert files(past) == {"f": "old", "d/g": "g"}
    assert files(second) == {"f": "second", "d/new": "new"}
    assert files(clone(volume, "first")) == files(mnt)
    volume.run("merge", "second", mnt)
    assert files(mnt) == files(second)


def test_a_snapshot_in_a_clone_outlives_it(volume, mnt):
    twin = clone(volume, "twin")
    populate(twin, {"f": "there"})
    snapshot(volume, "--name", "kept", path=twin)
    volume.run("clone", "--delete", "twin", mnt, "--yes")
    assert read(mnt / "f@kept") == "there"
    volume.run("restore", mnt / "f", "--at", "kept")
    assert files(mnt) == {"f": "there"}


@pytest.mark.parametrize("user", [None, ALICE])
def test_try_shows_a_clone_at_the_same_path(volume, mnt, shared, user):
    def attempt(*args, script, **options):
        return volume.run("try", *args, "--", "sh", "-c", script, cwd=shared, user=user, **options)

    result = attempt("--discard", script=f"echo 1 > relative; echo 2 > {shared}/absolute; pwd")
    assert result.stdout.split() == [str(shared), "added", "shared/absolute", "added",
                                     "shared/relative"]
    attempt("--merge", script="echo 1 > merged")
    assert "changed nothing" in attempt(script="cat merged").stderr
    assert "cannot run" in volume.run("try", "--", "no-such-program", cwd=mnt, status=1).stderr
    assert (listing(shared), listing(mnt / ".yore/clones")) == (["merged"], [])
    assert (shared / "merged").stat().st_uid == (user or 0)

    failed = attempt("--merge", script="touch half; exit 3", status=1).stderr
    kept, = (mnt / ".yore/clones").iterdir()
    assert "status 3" in failed and f"yore merge {kept.name}" in failed
    assert (listing(shared), listing(kept / "shared")) == (["merged"], ["half", "merged"])


def test_try_runs_nothing_where_namespaces_are_forbidden(mnt):
    script = ("echo 0 > /proc/sys/user/max_user_namespaces; "
              "echo 0 > /proc/sys/user/max_mnt_namespaces; yore try -- touch f")
    result = run("unshare", "--user", "--map-root-user", "sh", "-ec", script, cwd=mnt, status=1)
    assert "mount namespace" in result.stderr
    assert (listing(mnt), listing(mnt / ".yore/clones")) == ([], [])


@pytest.mark.parametrize("answer, merged, clones", [("m", "", 0), ("d", "ENOENT", 0),
                                                    ("", "ENOENT", 1)])
def test_try_asks_on_a_terminal(mnt, answer, merged, clones):
    master, terminal = pty.openpty()
    try:
        os.write(master, f"{answer}\n".encode())
        subprocess.run(["yore", "try", "--", "touch", "f"], cwd=mnt, stdin=terminal,
                       stdout=terminal, stderr=terminal, check=True, timeout=PATIENCE)
    finally:
        os.close(terminal)
        os.close(master)
    assert (read(mnt / "f"), len(listing(mnt / ".yore/clones"))) == (merged, clones)


def test_the_path_of_a_clone_goes_into_a_pipe_exactly(volume):
    assert clone(volume, "back\\slash").is_dir()


def test_try_lists_the_changes_before_it_says_where_they_are(mnt):
    printed = run("sh", "-c", "yore try -- touch f 2>&1", cwd=mnt).stdout
    assert printed.startswith("added")


def test_a_dry_run_refuses_to_delete_the_snapshot_of_another(volume, mnt):
    snapshot(volume, "--name", "theirs")
    refused = volume.run("snapshot", mnt, "--delete", "theirs", "--dry-run", user=ALICE, status=1)
    assert "only the user who took" in refused.stderr
