"""What holds for all commands: misspelt paths, dry runs, JSON, and asking first."""

import os
import pty
import re
import subprocess

import pytest

from harness import PATIENCE, json_lines, listing, populate, read, run


@pytest.fixture
def filled(volume, mnt):
    populate(mnt, {"f": "one", "gone": "gone"})
    populate(mnt, {"f": "two"})
    (mnt / "gone").unlink()
    volume.run("snapshot", "--name", "old", mnt)
    volume.run("clone", "twin", mnt)
    populate(mnt, {".yore/clones/twin/new": "unmerged"})
    return volume


def test_a_misspelt_path_fails_and_changes_nothing(filled, mnt):
    moment = filled.moment()
    for command in ("unmount", "status", "scan", "check", "pack", "log", "log --commands", "browse",
                    "diff --since r1", "undo", "du", "prune", "purge --yes", "vrm -f", "vstat",
                    "vrevert", "dump",
                    "snapshot --list", "snapshot --delete old --yes", "clone new", "clone --list",
                    "clone --delete twin --yes", "merge twin"):
        for path in ("typo", "f/typo", mnt / "no/typo"):
            result = filled.run(*command.split(), path, cwd=mnt, status=1)
            assert re.search("cannot find|does not exist|nothing is known", result.stderr), command
            assert "typo'" in result.stderr and not result.stdout, command
    assert filled.moment() == moment


def test_a_removed_path_is_not_taken_for_a_misspelt_one(filled, mnt):
    for command in ("log --since now", "diff --since now", "du", "prune", "snapshot --list"):
        assert filled.run(*command.split(), mnt / "gone").stderr == ""
    filled.run("policy", mnt / "still-to-come", "history=off", "--dry-run")
    filled.run("purge", mnt / "new", "--yes")


@pytest.mark.parametrize("command", ["check", "dump"])
def test_what_is_no_store_is_said_to_be_none(scratch, command):
    populate(scratch, {"ordinary/f": ""})
    (scratch / "empty").mkdir()
    for path in ("ordinary", "ordinary/f", "empty"):
        message = run("yore", command, scratch / path, status=1).stderr
        assert "is not a yore store" in message and "new folder" not in message
    assert "No such file" in run("yore", command, scratch / "a/b", status=1).stderr
    run("yore", "mount", scratch / "ordinary")
    run("yore", "unmount", scratch / "ordinary")
    assert run("yore", command, scratch / "ordinary").stdout


@pytest.mark.parametrize("command", ["vstat", "vrevert -n1", "vrm -f", "purge --yes"])
def test_one_bad_path_does_not_hold_up_the_rest(filled, mnt, command):
    result = filled.run(*command.split(), "--json", "typo", "f", cwd=mnt, status=1)
    assert "typo" in result.stderr and "1 of the 2 paths" in result.stderr
    assert "f" in [row.get("path") for row in json_lines(result.stdout)]


def test_a_dry_run_changes_nothing(filled, mnt, scratch):
    moment = filled.moment()
    for command in ("snapshot --name new", "snapshot --delete old", "clone new", "pack",
                    "clone --delete twin", "merge twin", "restore f", "undo", "vrevert f",
                    "vextract f copy", "prune --before now", "purge f", "vrm f",
                    f"try touch {scratch}/ran"):
        assert "Would " in filled.run(*command.split(), "--dry-run", cwd=mnt).stdout, command
        assert json_lines(filled.run(*command.split(), "--dry-run", "--json", cwd=mnt).stdout)
    assert (filled.moment(), filled.status()["packs"]) == (moment, 0)
    assert not (scratch / "ran").exists()


def test_a_dry_run_fails_where_the_command_would(filled, mnt):
    for command, reason in [("snapshot --name old", "already"), ("snapshot --name r1", "cannot"),
                            ("clone twin", "already"), ("clone main", "own line")]:
        for options in ([], ["--dry-run"]):
            assert reason in filled.run(*command.split(), *options, cwd=mnt, status=1).stderr


def answering(answer, *args, cwd):
    """Runs yore on a terminal, and gives its exit status and what it asked."""
    ours, theirs = pty.openpty()
    try:
        os.write(ours, f"{answer}\n".encode())
        done = subprocess.run(["yore", *args], stdin=theirs, stderr=theirs, cwd=cwd,
                              stdout=subprocess.DEVNULL, timeout=PATIENCE)
        os.write(theirs, b"\0")
        shown = b""
        while not shown.endswith(b"\0"):
            shown += os.read(ours, 4096)
        return done.returncode, shown.decode()
    finally:
        os.close(ours)
        os.close(theirs)


@pytest.mark.parametrize("command, question, witness", [
    ("snapshot --delete old", "Delete the snapshot old", "f@old"),
    ("clone --delete twin", "NOT merged", ".yore/clones/twin/new"),
    ("purge f", "Drop the past of f", "f@~1"),
    ("vrm gone", "Drop the past of gone", "gone@~1"),
    ("prune --before now", "Drop this history", "f@~1"),
])
def test_what_drops_history_asks(filled, mnt, command, question, witness):
    kept = read(mnt / witness)
    assert "--yes" in filled.run(*command.split(), cwd=mnt, status=1).stderr
    status, shown = answering("", *command.split(), cwd=mnt)
    assert (status, question in shown, read(mnt / witness)) == (1, True, kept)
    assert answering("y", *command.split(), cwd=mnt)[0] == 0
    assert read(mnt / witness) != kept
    assert listing(mnt) == ["f"]
