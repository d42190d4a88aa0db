"""yore prune and yore du."""

import os
import pty
import re
import subprocess

from harness import (ALICE, KIB, MIB, PATIENCE, as_user, at, listing, noise, opened, outcome, read)
from pruning import back, clone, policy, prune, rebuild_index, rows, save, save_by_rename, snapshot

GONE = "ENODATA"


def on_terminal(*command, typed=""):
    master, slave = pty.openpty()
    with open(master, "r+b", buffering=0) as terminal:
        terminal.write(typed.encode())
        subprocess.run(command, stdin=slave, stdout=slave, stderr=slave, timeout=PATIENCE)
        os.close(slave)
        text = b""
        while isinstance(part := outcome(terminal.read, 4096), bytes):
            text += part
    return text.decode()


def moments_of(volume, path, contents):
    moments = []
    for content in contents:
        save(path, content)
        moments.append(volume.moment())
    return moments


def test_before_keeps_that_moment_and_all_later_ones(volume, mnt):
    moments = moments_of(volume, mnt / "f", "1234")
    assert read(at(mnt / "f", moments[0])) == "1"  # and so it is in the kernel's cache
    assert prune(volume, "--before", moments[2])["versions"] == 2
    assert [read(at(mnt / "f", moment)) for moment in moments] == [GONE, GONE, "3", "4"]


def test_a_moment_in_the_middle_of_a_save_stays_whole(volume, mnt):
    save(mnt / "f", "old")
    (mnt / "f").rename(mnt / "f~")
    save(mnt / "f", "new")
    moment = volume.moment()
    (mnt / "f~").unlink()
    prune(volume, "--before", moment)
    assert [read(volume.at(moment) / name) for name in ("f", "f~")] == ["new", "old"]


def test_between_keeps_both_ends_wherever_the_path_stands(volume, mnt):
    moments = moments_of(volume, mnt / "f", "123456")
    volume.run("prune", "--between", moments[0], moments[2], mnt, "--yes")
    volume.run("prune", mnt, "--between", moments[3], moments[5], "--yes")
    assert [read(at(mnt / "f", moment)) for moment in moments] == ["1", GONE, "3", "4", GONE, "6"]
    assert "earlier" in volume.run("prune", mnt, "--between", moments[3], moments[0], "--yes",
                                   status=1).stderr


def test_only_the_named_subtree_is_pruned(volume, mnt):
    (mnt / "d").mkdir()
    for name in ("d/f", "g"):
        save(mnt / name, *"12")
    prune(volume, "--before", "now", path="d")
    assert [back(mnt / name, 1) for name in ("d/f", "g")] == [[GONE], ["1"]]
    assert "nothing is known" in volume.run("prune", mnt / "typo", status=1).stderr
    assert prune(volume, "--before", "lastweek")["changes"] == 0


def test_it_asks_first_and_a_dry_run_says_what_would_go(volume, mnt):
    save(mnt / "f", *(noise(MIB, seed) for seed in range(3)))
    command = ["prune", mnt, "--before", "now"]
    assert "--yes" in volume.run(*command, status=1).stderr
    assert "Would drop 2 versions" in on_terminal("yore", *command, typed="n\n")
    row, estimate = rows(volume, *command, "--dry-run")
    assert (row["path"], row["reason"], row["versions"]) == ("f", "before", 2)
    assert at(mnt / "f", "~2").read_bytes() == noise(MIB, 0)

    size = volume.status()["store_bytes"]
    assert "Dropped 2 versions" in on_terminal("yore", *command, typed="y\n")
    assert abs(size - volume.status()["store_bytes"] - estimate["freed_bytes"]) < 100 * KIB
    assert abs(estimate["freed_bytes"] - 2 * MIB) < 100 * KIB


def test_open_files_keep_what_they_can_see(volume, mnt):
    save(mnt / "f", *"123")
    save(mnt / "removed", "still here")
    with opened(at(mnt / "f", "~2"), os.O_RDONLY) as past, opened(mnt / "removed") as removed:
        (mnt / "removed").unlink()
        prune(volume, "--before", "now")
        os.pwrite(removed, b"S", 0)
        assert (os.read(past, 99), os.read(removed, 99)) == (b"1", b"Still here")
    assert back(mnt / "f", 1) == [GONE]


def test_snapshots_and_clones_keep_what_they_can_see_and_no_more(volume, mnt):
    (mnt / "d").mkdir()
    for name in ("d/f", "g"):
        save(mnt / name, "1")
    snapshot(volume, "part", "d")
    save(mnt / "g", "2")
    work = clone(volume, "work")
    for name in ("d/f", "g"):
        save(mnt / name, *"34")
    (mnt / "new").touch()
    prune(volume, "--before", "now")
    assert [read(mnt / ".yore/snapshots/part" / name) for name in ("d/f", "g")] == ["1", GONE]
    assert read(work / "g") == "2"

    volume.run("snapshot", mnt, "--delete", "part", "--yes")
    volume.run("clone", "--delete", "work", mnt, "--yes")
    assert prune(volume)["lines"] == 1
    assert back(mnt / "g", 2) == [GONE, "2"]
    prune(volume, "--before", "now")
    assert back(mnt / "g", 3) == back(mnt / "d/f", 2) + [GONE] == [GONE] * 3


def test_a_clone_can_be_merged_again_after_pruning(volume, mnt):
    save(mnt / "f", "base")
    work = clone(volume, "work")
    for text in "12":
        save(work / "f", "draft", text)
        prune(volume, "--before", "now")
        volume.run("merge", "work", mnt)
        assert read(mnt / "f") == text


def test_changes_that_nothing_needs_go_altogether(volume, mnt):
    for number in range(100):
        save_by_rename(mnt / "f", str(number))
        (mnt / f"scratch{number}").mkdir()
        save(mnt / f"scratch{number}/x", "x")
        (mnt / f"scratch{number}/x").unlink()
        if number == 0:
            early = volume.moment()
        (mnt / f"scratch{number}").rmdir()
    prune(volume, "--before", "now")
    rebuild_index(volume)
    assert back(mnt / "f", 100) == [GONE] * 99 + ["ENOENT"]
    assert read(at(mnt / "f", early)) == listing(at(mnt / "scratch0", early)) == GONE
    assert listing(volume.at(early)) == GONE
    volume.unmount()
    dump = volume.run("dump", volume.store).stdout
    assert "scratch50" not in dump and len(dump.splitlines()) < 80


def test_the_inodes_that_pruning_makes_cannot_be_taken_for_conflicts(volume, mnt):
    def inodes():
        dump = volume.run("dump", volume.store).stdout
        return {int(number, 16) for number in re.findall(r"inode (\w+) mode", dump)}

    for name in range(20):
        save_by_rename(mnt / str(name), *"123")
    before = inodes()
    prune(volume, "--before", "now")
    made = inodes() - before
    assert len(made) >= 20 and all(number & 1 << 48 for number in made)


def test_pruned_times_leave_ordinary_names_free(volume, mnt):
    save(mnt / "f", "1")
    then = volume.log()[0]["time"]
    save(mnt / "g", "2")
    prune(volume, "--before", "now")
    save(at(mnt / "backup", then), "real")
    assert read(at(mnt / "backup", then)) == "real"


def test_a_pruned_directory_still_guards_what_it_guarded(volume, mnt):
    (mnt / "d").mkdir()
    (mnt / "d").chmod(0o700)
    save(mnt / "d/f", "private")
    moment = volume.moment()
    save(mnt / "d/f", "public")
    (mnt / "d").chmod(0o755)
    policy(volume, "max-age=0", "min-versions=1")
    prune(volume)
    assert read(at(mnt / "d/f", moment)) == "private"
    assert as_user(ALICE, read, at(mnt / "d/f", moment)) == "EACCES"


def sizes(row):
    return [row[f"{kind}_bytes"] // KIB for kind in ("live", "history", "reclaimable")]


def test_du_shows_live_history_and_reclaimable_bytes_by_path(volume, mnt):
    (mnt / "d").mkdir()
    save(mnt / "d/f", *(noise(100 * KIB, seed) for seed in range(4)))
    save(mnt / "same", *[noise(48 * KIB, 9)] * 3)
    save(mnt / "gone", noise(70 * KIB, 8))
    (mnt / "gone").unlink()
    policy(volume, "max-versions=1", path="d")
    assert [(row["path"], sizes(row)) for row in rows(volume, "du", mnt)] == [
        ("d", [100, 300, 200]), ("gone", [0, 70, 0]), ("same", [48, 0, 0]), ("", [148, 370, 200])]
    assert rows(volume, "du", mnt, "--depth", "2")[0]["path"] == "d/f"
    assert [row["path"] for row in rows(volume, "du", mnt / "d")] == ["d/f", "d"]
    assert "█" * 6 + "▒" * 6 + "░" * 12 in on_terminal("yore", "du", mnt)
    assert "█" not in volume.run("du", mnt).stdout
    assert "nothing is known" in volume.run("du", mnt / "typo", status=1).stderr
    prune(volume)
    assert sizes(rows(volume, "du", mnt)[0]) == [100, 100, 0]


def test_du_says_what_deleting_snapshots_would_free(volume, mnt):
    save(mnt / "f", noise(100 * KIB, 1))
    snapshot(volume, "one")
    snapshot(volume, "two")
    save(mnt / "f", noise(10 * KIB, 2))

    def freed(names):
        total = rows(volume, "du", mnt, "--snapshots", names)[-1]
        return total["snapshots_freed_bytes"], total["snapshots_exclusive_bytes"]

    assert [freed("one"), freed("one,two")] == [(0, 0), (0, 100 * KIB)]
    policy(volume, "history=off")
    assert freed("one,two") == (100 * KIB, 100 * KIB)
    assert "no snapshot" in volume.run("du", mnt, "--snapshots", "three", status=1).stderr
