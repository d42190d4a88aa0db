"""Changes that are lost with both copies of their heads, with and without an index to tell."""

import os
import random
import shutil

import pytest

import trees
from harness import KIB, MIB, listing, noise, opened, outcome, populate, read
from model.runner import Model
from wounds import assert_sound, assert_upkeep_works, check, fingerprint, heads, lose, told


def forget(volume, *moments):
    """Leaves no trace of these changes, and mounts again."""
    volume.unmount()
    lose(volume, *moments)
    volume.drop_index()
    volume.mount()


def append(path, data):
    with open(path, "ab") as file:
        file.write(data)


def test_what_builds_on_a_lost_write_is_unreadable_and_named(volume, mnt):
    populate(mnt, {"f": "one", "other": "fine"})
    sound = volume.moment()
    append(mnt / "f", b"two")
    lost = volume.moment()
    append(mnt / "f", b"three")
    last = volume.moment()
    forget(volume, lost)
    assert [read(mnt / name) for name in ("f", f"f@{sound}", "other")] == ["EIO", "one", "fine"]
    rows = {row["finding"]: row for row in check(volume, status=1)}
    assert rows.keys() == {"lost-changes", "content"}
    assert (rows["lost-changes"]["first"], rows["lost-changes"]["last"]) == (lost, lost)
    assert [rows["content"][key] for key in ("path", "present", "first")] == ["f", True, last]

    assert told(check(volume, "--repair", status=1)) == {("lost-changes", "lost", "log"),
                                                         ("content", "damaged", "f")}
    assert volume.status()["problems"]
    volume.run("restore", mnt / "f", "--at", sound)
    assert read(mnt / "f") == "one"
    assert_sound(volume)


@pytest.mark.parametrize("rewrite", [b"", b"a new start"])
def test_bytes_cut_off_by_a_lost_change_never_come_back(volume, mnt, rewrite):
    populate(mnt, {"f": noise(200 * KIB)})
    os.truncate(mnt / "f", 5)
    lost = volume.moment()
    if rewrite:
        with opened(mnt / "f") as fd:
            os.write(fd, rewrite)
    else:
        os.truncate(mnt / "f", 0)
    os.truncate(mnt / "f", MIB)
    forget(volume, lost)
    assert (mnt / "f").read_bytes() == rewrite.ljust(MIB, b"\0")


def test_a_lost_last_change_of_a_file_is_reported_though_no_path_can_be(volume, mnt):
    """A stated limit: nothing is left that says which file the change was to."""
    populate(mnt, {"f": "one"})
    append(mnt / "f", b"two")
    lost = volume.moment()
    populate(mnt, {"later": "text"})
    forget(volume, lost)
    assert read(mnt / "f") == "one"
    assert "1 lost whole changes" in volume.status()["problems"][0]["text"]
    assert told(check(volume, status=1)) == {("lost-changes", "damaged", "log")}


def test_what_only_the_index_remembers_goes_back_into_the_log(volume, mnt):
    populate(mnt, {"f": "one", "old": "moves", "doomed": "goes"})
    os.setxattr(mnt / "f", "user.gone", b"x")
    first = int(volume.moment()[1:]) + 1
    append(mnt / "f", b"two")
    os.chmod(mnt / "old", 0o600)
    os.rename(mnt / "old", mnt / "new")
    os.unlink(mnt / "doomed")
    os.symlink("target", mnt / "link")
    os.removexattr(mnt / "f", "user.gone")
    volume.run("snapshot", mnt, "--name", "kept")
    last = int(volume.moment()[1:])
    populate(mnt, {"later": "text"})
    expected = trees.capture(mnt)
    volume.unmount()
    lose(volume, *(f"r{number}" for number in range(first, last + 1)))

    rows = check(volume, status=1)
    assert {row["path"] for row in rows if row["finding"] == "forgotten"} == {
        ".", "f", "new", "link", "doomed"}
    check(volume, "--repair", status=1)
    assert "later" in {row["path"] for row in volume.mount().log()}
    assert read(mnt / f"new@r{last}") == "moves"
    volume.unmount()
    volume.drop_index()
    volume.mount()
    assert read(mnt / "f") == "EIO", "the checksum of its last bytes was in the lost head"
    assert os.listxattr(mnt / "f") == []
    assert listing(mnt) == ["f", "later", "link", "new"]
    assert read(mnt / "new@kept") == read(mnt / "new") == "moves"
    for name in ("new", "link"):
        assert trees.differences({name: trees.describe(mnt / name)}, {name: expected[name]},
                                 ["first_name"]) == []


def test_a_lost_end_of_the_log_is_named_and_outlasts_the_mount(volume, mnt):
    populate(mnt, {"early": "text", "edited": "one"})
    volume.run("pack", mnt)
    populate(mnt, {"edited": "two", "late": "text"})
    volume.unmount()
    for path in volume.store_files("log"):
        path.unlink()
        (volume.store / "spare" / path.name).unlink()
    before = fingerprint(volume.store)
    assert told(check(volume, status=1)) == {
        ("lost-end", "damaged", ""),
        *(("rolled-back", "damaged", path) for path in (".", "edited", "late"))}
    assert fingerprint(volume.store) == before

    volume.mount().remount()
    assert (read(mnt / "edited"), listing(mnt)) == ("one", ["early", "edited"])
    assert "end of the log" in volume.status()["problems"][0]["text"]
    assert told(check(volume, "--repair", status=1)) == {("lost-end", "lost", "")}
    assert_sound(volume)


def test_an_orphan_gets_a_visible_name(volume, mnt):
    (mnt / "dir").mkdir()
    lost = volume.moment()
    populate(mnt, {"dir/sub/f": "inside", "lost+found": "someone's file"})
    inode = (mnt / "dir").stat().st_ino
    forget(volume, lost)
    assert listing(mnt) == ["lost+found"]
    orphans = [row["inode"] for row in check(volume, status=1) if row["finding"] == "orphan"]
    assert orphans == [inode]
    assert ("orphan", "repaired", "") in told(check(volume, "--repair", status=1))
    assert read(mnt / f"lost+found.1/{inode}/sub/f") == "inside"
    assert (mnt / "lost+found.1").stat().st_mode & 0o777 == 0o700
    assert_sound(volume)


def test_a_cycle_is_cut_and_keeps_its_files(volume, mnt):
    populate(mnt, {"a/b/f": "inside"})
    os.rename(mnt / "a/b", mnt / "b")
    lost = volume.moment()
    os.rename(mnt / "a", mnt / "b/a")
    forget(volume, lost)
    assert {"orphan", "second-name"} <= {row["finding"] for row in check(volume, status=1)}
    check(volume, "--repair", status=1)
    assert [read(path) for path in mnt.rglob("f")] == ["inside"]
    assert_sound(volume)


def test_a_name_that_leads_to_a_removed_file_goes(volume, mnt):
    populate(mnt, {"a": ""})
    os.rename(mnt / "a", mnt / "b")
    lost = volume.moment()
    os.unlink(mnt / "b")
    forget(volume, lost)
    assert ("dangling", "repaired", "a") in told(check(volume, "--repair", status=1))
    assert listing(mnt) == []
    assert_sound(volume)


def test_a_lost_root_is_made_again(volume, mnt):
    populate(mnt, {"dir/f": "text"})
    volume.unmount()
    lose(volume, "r1", "r2")
    volume.drop_index()
    assert "--repair" in volume.run("mount", *volume.mount_arguments(), status=1).stderr
    assert ("no-root", "repaired", ".") in told(check(volume, "--repair", status=1))
    volume.mount()
    assert [read(path) for path in mnt.rglob("f")] == ["text"]
    assert_sound(volume)


def test_a_clone_whose_start_is_lost_shows_no_false_zeroes(volume, mnt):
    populate(mnt, {"f": noise(8 * KIB)})
    volume.run("clone", "first", mnt)
    lost = volume.moment()
    append(mnt / ".yore/clones/first/f", b"more")
    volume.run("clone", "second", mnt / ".yore/clones/first")
    forget(volume, lost)
    check(volume, "--repair", status=1)
    assert [read(path) for path in (mnt / ".yore/clones/second").glob("lost+found/*")] == ["EIO"]
    assert (mnt / "f").read_bytes() == noise(8 * KIB)


def test_an_index_of_a_log_that_is_whole_again_is_built_anew(volume, mnt, scratch):
    populate(mnt, {"f": "one"})
    lost = volume.moment()
    populate(mnt, {"later": "text"})
    volume.unmount()
    shutil.copytree(volume.store / "log", scratch / "backup")
    forget(volume.mount(), lost)
    volume.unmount()
    shutil.copytree(scratch / "backup", volume.store / "log", dirs_exist_ok=True)
    assert read(volume.mount().path / "f") == ""
    assert ("index", "repaired", "") in told(check(volume, "--repair"))
    assert read(mnt / "f") == "one"
    assert_sound(volume)


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.soak)
                                          for seed in range(2, 60))])
def test_any_tree_is_sound_and_any_loss_is_repaired(volume, mnt, scratch, seed):
    model = Model(volume, scratch / "reference", seed)
    for _ in range(250):
        model.step()
    model.close_handles()
    assert check(volume) == []
    volume.unmount()
    [segment] = volume.store_files("log")
    numbers = [number for *_, number in heads(segment) if number][:-1]
    lose(volume, *(f"r{number}" for number in random.Random(seed).sample(numbers, 12)))
    if seed % 2:
        volume.drop_index()
    check(volume, "--repair", status=1)
    if seed % 4 != 2:
        volume.drop_index()

    rows = [row for row in check(volume.mount(), status=None) if row.get("present")]
    assert {row["finding"] for row in rows} <= {"content"}
    failing = set()
    for folder, _, names in os.walk(mnt):
        for path in (os.path.join(folder, name) for name in names):
            if isinstance(outcome(trees.describe, path), str):
                failing.add(os.lstat(path).st_ino)
    assert failing == {row["inode"] for row in rows}

    for folder, _, names in os.walk(mnt):
        for path in (os.path.join(folder, name) for name in names):
            if os.lstat(path).st_ino in failing:
                os.unlink(path)
    check(volume, "--repair", status=None)
    assert_upkeep_works(volume)
