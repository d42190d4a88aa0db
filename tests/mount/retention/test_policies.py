"""Rules: how they are set and shown, and which versions each lets go."""

import os
import time

import pytest

from harness import ALICE, KIB, at, listing, noise, opened, read, run, wait_until
from pruning import (DAY, HOUR, back, clone, policy, prune, rebuild_index, rows, save,
                     save_by_rename, snapshot)

GONE = "ENODATA"


def test_by_default_nothing_is_dropped(volume, mnt):
    save(mnt / "f", *"123")
    (mnt / "f").unlink()
    assert "Nothing to drop" in volume.run("prune", mnt).stdout
    assert back(mnt / "f", 3) == ["3", "2", "1"]
    assert "everything is kept" in volume.run("policy", mnt).stdout


def test_rules_are_shown_amended_and_kept_in_the_log(volume, mnt):
    policy(volume, "max-age=14d", "max-size=2G", "thin")
    policy(volume, "--match", "*.o", "history=off", path="src")
    policy(volume, "max-size=", "min-versions=3")
    rebuild_index(volume)
    assert rows(volume, "policy", mnt) == [
        {"path": "", "policy": {"max-age": "2w", "min-versions": "3",
                                "thin": "write:1d,version:1w,1h:30d,1d:1y,1w"}},
        {"path": "src", "match": "*.o", "policy": {"history": "off"}}]
    assert "history=off" in volume.run("policy", mnt / "src/a.o").stdout.splitlines()[-1]
    assert "history=off" not in volume.run("policy", mnt / "src/a.c").stdout.splitlines()[-1]


@pytest.mark.parametrize("words, cause", [
    (["max-age=5m"], "min, h, d"), (["maxage=1d"], "not a policy"),
    (["thin=1d:1w,1h"], "multiple"), (["--match", "../x", "history=off"], "glob")])
def test_a_bad_rule_is_wrong_usage(scratch, words, cause):
    assert cause in run("yore", "policy", scratch, *words, status=2).stderr


def test_only_the_owner_drops_or_measures(volume, shared):
    save(shared / "f", *"12")
    for command in (["policy", "history=off"], ["prune", "--before", "now", "--yes"],
                    ["purge", "f", "--yes"], ["du"]):
        assert "owner" in volume.run(*command, cwd=shared, user=ALICE, status=1).stderr
    assert back(shared / "f", 1) == ["1"]


def save_with_backup(path, *contents):
    """As vim does."""
    backup = path.with_name(f"{path.name}~")
    for content in contents:
        if moved := path.exists():
            path.rename(backup)
        save(path, content)
        if moved:
            backup.unlink()


@pytest.mark.parametrize("write", [save, save_by_rename, save_with_backup])
def test_max_versions_keeps_that_many_old_ones_and_frees_the_rest(volume, mnt, write):
    contents = [noise(64 * KIB, seed) for seed in range(10)]
    write(mnt / "f", *contents)
    policy(volume, "max-versions=2", path="f")
    done = prune(volume)
    assert done["versions"] == 7 and done["freed_bytes"] > 6.5 * 64 * KIB
    assert [at(mnt / "f", f"~{n}").read_bytes() for n in (1, 2)] == [contents[8], contents[7]]
    assert [read(at(mnt / "f", f"~{n}")) for n in range(3, 11)] == [GONE] * 7 + ["ENOENT"]
    assert len(listing(at(mnt / "f", "versions"))) == 2
    assert any(row.get("dropped") for row in volume.log(path="f"))


def test_a_minimum_wins_over_every_maximum(volume, mnt):
    for name in "abc":
        save(mnt / name, *"1234")
    policy(volume, "max-age=0", "max-size=0", "max-versions=0")
    policy(volume, "min-versions=2", path="a")
    policy(volume, "min-age=1h", path="b")
    assert prune(volume, "--before", "now")["protected"] == 5
    assert [back(mnt / name, 3) for name in "abc"] == [["3", "2", GONE], ["3", "2", "1"],
                                                       [GONE] * 3]


def test_min_versions_covers_those_made_just_before_a_rename(volume, mnt):
    save(mnt / "draft", *"12")
    (mnt / "draft").rename(mnt / "f")
    policy(volume, "max-age=0", "min-versions=1")
    prune(volume)
    assert back(mnt / "f", 1) == ["1"]


def test_max_size_is_shared_by_the_files_of_a_rule_and_takes_the_oldest(volume, mnt):
    for digit in "1234":
        for name in "ab":
            save(mnt / name, digit * 1000)
    policy(volume, "max-size=3000")
    prune(volume)
    assert back(mnt / "a", 2) == ["3" * 1000, GONE]
    assert back(mnt / "b", 3) == ["3" * 1000, "2" * 1000, GONE]


def test_age_counts_from_replacement_and_not_from_mtime(volume, mnt):
    save(mnt / "f", "early", "long-lived")
    os.utime(mnt / "f", (0, 0))
    volume.remount(clock=time.time() + 45)
    save(mnt / "f", "new")
    policy(volume, "max-age=30s")
    prune(volume)
    assert back(mnt / "f", 3) == ["long-lived", GONE, GONE]


def test_history_off_follows_globs_and_the_narrower_rule(volume, mnt):
    names = ["a.o", "a.c", "x/node_modules/m/index.js", "keep/b.o"]
    for name in names:
        (mnt / name).parent.mkdir(parents=True, exist_ok=True)
        save(mnt / name, *"12")
    moment = volume.moment()
    save(mnt / "a.o", "3")
    policy(volume, "--match", "*.o", "history=off")
    policy(volume, "--match", "node_modules", "history=off")
    policy(volume, "history=on", path="keep")
    prune(volume)
    assert [back(mnt / name, 1) for name in names] == [[GONE], ["1"], [GONE], ["1"]]
    assert listing(volume.at(moment)) == ["a.c", "a.o", "keep", "x"]


def test_moving_a_file_does_not_put_its_past_under_other_rules(volume, mnt):
    policy(volume, "--match", "*~", "history=off")
    policy(volume, "history=off", path="cache")
    (mnt / "cache").mkdir()
    (mnt / "project").mkdir()
    save(mnt / "project/f", *"12")
    save_with_backup(mnt / "f", *"123")
    save_by_rename(mnt / "g", *"12")
    (mnt / "g").unlink()
    policy(volume, "--match", ".tmp*", "history=off")
    moment = volume.moment()
    (mnt / "project").rename(mnt / "cache/project")
    (mnt / "cache/project/f").unlink()
    prune(volume)
    assert back(mnt / "f", 2) == back(mnt / "g", 2) == ["2", "1"]
    assert read(volume.at(moment) / "project/f") == "2"


def test_a_longer_rule_below_keeps_the_way_there_open(volume, mnt):
    (mnt / "docs").mkdir()
    save(mnt / "docs/f", "1")
    save(mnt / "other", "1")
    moment = volume.moment()
    save(mnt / "docs/f", "2")
    (mnt / "other").unlink()
    policy(volume, "max-age=0")
    policy(volume, "max-age=off", path="docs")
    prune(volume)
    assert [read(volume.at(moment) / name) for name in ("docs/f", "other")] == ["1", GONE]


def test_a_dry_run_of_a_rule_sets_and_drops_nothing(volume, mnt):
    save(mnt / "f", *"123")
    found = rows(volume, "policy", mnt, "max-versions=1", "--dry-run")
    assert [(row["path"], row["reason"], row["versions"]) for row in found[:-1]] == [
        ("f", "max-versions", 1)]
    assert rows(volume, "policy", mnt) == [] and back(mnt / "f", 2) == ["2", "1"]


@pytest.mark.parametrize("rule", ["max-age=1h", "max-age=30d", "thin"])
def test_a_clock_that_jumps_ahead_does_not_empty_the_history(volume, mnt, rule):
    save(mnt / "f", *"123")
    policy(volume, rule)
    volume.remount(clock=time.time() + 3650 * DAY)
    prune(volume)
    save(mnt / "f", "4")
    prune(volume)
    volume.remount()
    prune(volume)
    assert back(mnt / "f", 3) == ["3", "2", "1"]


def test_nights_with_the_machine_off_count_as_age(new_volume):
    volume, now = new_volume(), time.time()
    for day in range(7):
        volume.mount(clock=now - (7 - day) * DAY)
        save(volume.path / "f", str(day))
        volume.unmount()
    volume.mount(clock=now + HOUR)
    policy(volume, "max-age=5d")
    prune(volume)
    assert back(volume.path / "f", 6) == ["5", "4", "3", "2", GONE, GONE]


def test_thinning_keeps_whole_trees_and_a_time_resolves_to_the_one_before(new_volume):
    volume = new_volume()
    mnt, start = volume.path, (int(time.time()) // DAY - 1) * DAY
    for minute in (10, 40, 70, 100, 130, 160, 190, 220):
        volume.mount(clock=start + 60 * minute)
        (mnt / "exact").mkdir(exist_ok=True)
        for name in ("a", "b", "exact/c"):
            save(mnt / name, str(minute))
        volume.unmount()
    volume.mount(clock=start + 60 * 230)
    policy(volume, "thin=off", path="exact")
    policy(volume, "thin=write:2h,1h")
    prune(volume)
    rebuild_index(volume)

    def at_minute(name, minute):
        return read(at(mnt / name, start + 60 * minute))

    assert back(mnt / "a", 7) == ["190", "160", "130", "100", GONE, "40", GONE]
    assert [at_minute("a", minute) for minute in (50, 80, 110, 140)] == ["40", "40", "100", "130"]
    assert [read(volume.at(start + 60 * 80) / name) for name in "ab"] == ["40", "40"]
    assert at_minute("exact/c", 80) == "70"
    versions = at(mnt / "a", "versions")
    assert [read(versions / name) for name in listing(versions)] == "40 100 130 160 190".split()


def test_thinning_to_versions_drops_the_single_writes(volume, mnt):
    save(mnt / "f", "old")
    with opened(mnt / "f", os.O_WRONLY) as fd:
        os.write(fd, b"n")
        moment, halfway = volume.moment(), time.time_ns()
        os.write(fd, b"ew")
    save(mnt / "f", "last")
    policy(volume, "thin=version")
    assert prune(volume)["versions"] == 0
    assert back(mnt / "f", 2) == ["new", "old"]
    assert read(at(mnt / "f", moment)) == GONE
    assert read(at(mnt / "f", f"{halfway // 10**9}.{halfway % 10**9:09}")) == "old"


def test_the_daemon_applies_rules_takes_snapshots_and_reclaims_clones(new_volume):
    ruled, scheduled, cloned = (new_volume(name).mount() for name in ("a", "b", "c"))
    save(ruled.path / "f", *"123")
    policy(ruled, "max-versions=1")

    save(cloned.path / "f", *"12")
    save(clone(cloned, "work") / "big", noise(2048 * KIB))
    cloned.run("clone", "--delete", "work", cloned.path, "--yes")

    snapshots = scheduled.path / ".yore/snapshots"
    policy(scheduled, "snapshot-every=1s", "thin=1d")
    snapshot(scheduled, "mine")
    for text in "12":
        save(scheduled.path / "f", text)
        wait_until(lambda: text in [read(snapshots / name / "f") for name in listing(snapshots)])

    # Reading the version would hold it open, and so keep it.
    wait_until(lambda: ruled.log(path="f")[-1].get("dropped"))
    assert back(ruled.path / "f", 2) == ["2", GONE]
    wait_until(lambda: cloned.status()["store_bytes"] < 512 * KIB)
    assert back(cloned.path / "f", 1) == ["1"]
    wait_until(lambda: "1" not in [read(snapshots / name / "f") for name in listing(snapshots)]
               or time.time() % DAY < 60)
    assert "mine" in listing(snapshots)
