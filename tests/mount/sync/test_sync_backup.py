"""A remote with one member: sending, recovering, and refusing what is wrong."""

import os
import shutil
import subprocess
import time

import pytest

import harness
import trees
from harness import KIB, MIB, noise
from machines import PASSPHRASE, Fleet, flip_a_byte


@pytest.fixture
def fleet(scratch):
    with Fleet(scratch) as machines:
        yield machines


def make_oddities(root):
    harness.populate(root, {"dir/deep/text": "words", "empty": "", "odd \n\udcff name": "x"})
    os.link(root / "dir/deep/text", root / "second name")
    os.symlink("../../outside", root / "dir/link")
    os.mkfifo(root / "pipe")
    os.setxattr(root / "dir", "user.note", b"\0\xff")
    os.chown(root / "empty", harness.ALICE, harness.BOB)
    os.chmod(root / "dir/deep", 0o2750)
    os.utime(root / "empty", ns=(1, -10**18))
    with harness.opened(root / "sparse") as fd:
        os.pwrite(fd, b"far", 20 * MIB)
        os.pwrite(fd, b"near", 5)


def test_join_brings_back_files_history_and_snapshots(fleet):
    lost = fleet.new("lost").mount()
    make_oddities(lost.path)
    past = {}
    for number in range(6):
        if number == 3:
            lost.add()
        lost.write("notes", f"version {number}")
        lost.write("dir/saved.tmp", f"saved {number}")
        os.rename(lost.path / "dir/saved.tmp", lost.path / "dir/saved")
        past[harness.instant()] = number
        if number in (1, 4):
            lost.run("snapshot", "--name", f"s{number}", lost.path)
        if number >= 3:
            lost.sync()
    lost.run("snapshot", "--name", "late", "--at", next(iter(past)), lost.path)
    lost.write("gone", "last words")
    (lost.path / "gone").unlink()
    lost.sync()

    new = fleet.join("new")
    trees.assert_shows(new.path, lost.tree())
    assert (new.path / "sparse").stat().st_blocks < 100
    for moment, number in past.items():
        assert new.read(f"notes@{moment}") == f"version {number}"
    for back in range(1, 6):
        assert new.read(f"notes@~{back}") == f"version {5 - back}"
        assert new.read(f"dir/saved@~{back}") == f"saved {5 - back}"
    assert new.read("gone@~1") == "last words"
    for name in ("s1", "s4", "late"):
        trees.assert_shows(new.at(name), trees.capture(lost.at(name)), ignore=["inode"])
    rows = [[(row["time"], row["op"], row["size"], row["machine"]) for row in one.log(path="notes")]
            for one in (new, lost)]
    assert rows[0] == rows[1]

    new.write("notes", "goes on")
    new.remount()
    assert new.sync()["sent"] > 0
    lost.sync()
    assert lost.read("notes") == "goes on"


def test_join_in_place_leaves_plain_files(fleet):
    fleet.found("a", files={"dir/file": "content"})
    new = fleet.new("new")
    new.path.rmdir()
    new.enrol("join", new.url, new.path)
    new.daemon = harness.Daemon(new.status()["pid"], new.time_limit)
    assert new.sync()["sent"] == 0
    new.unmount()
    assert harness.listing(new.path) == [".yore", "dir"]
    assert new.read("dir/file") == "content"


def test_the_daemon_sends_by_itself_and_outlasts_an_absent_remote(fleet):
    a = fleet.found("a", interval=0.05)
    a.disconnect()
    a.write("file", "offline")
    harness.wait_until(lambda: a.status()["remote"]["offline"])
    assert a.status()["remote"]["unsent"] > 0
    assert "is its disk mounted?" in a.sync_error()
    a.remount()
    a.connect()
    harness.wait_until(lambda: a.status()["remote"]["unsent"] == 0)
    assert fleet.join("b").read("file") == "offline"

    a.sync()
    idle = a.logged_bytes(), fleet.objects()
    time.sleep(0.2)
    assert (a.logged_bytes(), fleet.objects()) == idle


def test_only_new_bytes_are_sent_and_they_are_unreadable(fleet):
    big = noise(18 * MIB)
    a = fleet.found("a", files={"big": big, "secret-name": "secret-content " * 100_000})
    assert fleet.size() < len(big) + 200 * KIB
    for path in fleet.objects():
        assert b"secret" not in path.read_bytes() and "secret" not in str(path)
    assert PASSPHRASE.encode() not in (a.store / "sync/remote").read_bytes()
    assert harness.mode(a.store / "sync/remote") == 0o600

    harness.run("cp", a.path / "big", a.path / "copy")
    a.write("big", big[:MIB] + b"edit" + big[MIB + 4:])
    os.rename(a.path / "copy", a.path / "moved")
    (a.path / "moved").unlink()
    a.run("restore", a.path / "moved")
    assert a.sync()["sent_bytes"] < 16 * KIB
    b = fleet.join("b")
    trees.assert_shows(b.path, a.tree())
    harness.run("cp", b.path / "big", b.path / "again")
    assert b.sync()["sent_bytes"] < 4 * KIB
    assert a.sync()["received_bytes"] < 16 * KIB
    assert (a.path / "again").read_bytes() == (a.path / "big").read_bytes()


def test_a_file_that_was_read_in_arrives_whole(fleet):
    """It gets its name only after its data, which is more than one change can carry."""
    a = fleet.new("a")
    a.mount_arguments = lambda: [a.path]
    a.write("big", noise(17 * MIB))
    a.mount().add()
    a.sync()
    assert (fleet.join("b").path / "big").read_bytes() == noise(17 * MIB)


def test_sending_is_limited_in_rate_and_resumes_after_a_kill(fleet):
    a = fleet.found("a", "--rate", "16M")
    a.write("big", noise(64 * MIB))
    began = time.monotonic()
    with subprocess.Popen(["yore", "sync", a.path], stderr=subprocess.DEVNULL) as syncing:
        harness.wait_until(lambda: len(fleet.objects("data")) >= 6)
        assert time.monotonic() - began > 1
        a.kill()
    assert syncing.returncode == 1
    a.mount().add()
    assert a.sync()["sent_bytes"] < 57 * MIB
    assert (fleet.join("b").path / "big").read_bytes() == noise(64 * MIB)


def test_a_wrong_passphrase_changes_nothing(fleet):
    fleet.found("a")
    b = fleet.new("b")
    assert "passphrase" in b.join(env={"YORE_PASSPHRASE": "wrong"}, status=1).stderr
    assert not b.store.exists() and not b.is_mounted()
    del b.environment["YORE_PASSPHRASE"]
    assert "YORE_PASSPHRASE" in b.join(status=1).stderr
    file = fleet.folder / "passphrase"
    file.write_text(PASSPHRASE + "\n")
    assert str(file) in b.join("--passphrase-file", file, status=1).stderr
    file.chmod(0o600)
    b.join("--passphrase-file", file)


def test_damaged_and_missing_objects_are_named_and_nothing_shows(fleet):
    a = fleet.found("a", files={"old": "old"})
    b = fleet.join("b")
    before, known = b.tree(), fleet.objects()
    for number in range(3):
        a.write(f"new{number}", noise(100, number))
        a.sync()
    fresh = [path for path in fleet.objects() if path not in known]
    for path in fresh[:-1]:
        name, good = str(path.relative_to(fleet.remote)), path.read_bytes()
        flip_a_byte(path)
        assert name in b.sync_error()
        path.unlink()
        assert f"{name} is missing" in b.sync_error()
        assert name in b.status()["problems"][0]["text"]
        trees.assert_shows(b.path, before)
        path.write_bytes(good)
        if path.parent.parent.name == "data":
            break
    for path in fresh[-3:-1]:
        hidden = path.rename(fleet.folder / "hidden")
        assert "is missing" in b.sync_error()
        trees.assert_shows(b.path, before)
        hidden.rename(path)
    b.remount()
    b.sync()
    trees.assert_shows(b.path, a.tree())
    assert [row["op"] for row in b.log(path="new0") if row["op"] != "sync"] == ["create"]


def test_an_interrupted_join_goes_on(fleet):
    a = fleet.found("a", files={"file": "0"})
    a.run("snapshot", "--name", "first", a.path)
    for number in (1, 2):
        known = fleet.objects("data")
        a.write("file", str(number))
        a.sync()
    [last] = set(fleet.objects("data")) - set(known)
    hidden = last.rename(fleet.folder / "hidden")
    b = fleet.new("b")
    assert "is missing" in b.join(status=1).stderr
    assert "'yore join' again" in b.run("mount", *b.mount_arguments(), status=1).stderr
    hidden.rename(last)
    b.join()
    assert [b.read(f"file@{moment}") for moment in ("now", "~1", "~2", "~3", "first")] == [
        "2", "1", "0", "ENOENT", "0"]
    b.unmount()
    assert "there is a store already" in b.join(status=1).stderr


def test_a_trunk_that_went_backwards_is_refused(fleet):
    a = fleet.found("a", files={"file": "one"})
    shutil.copytree(fleet.remote, fleet.folder / "older")
    a.write("file", "two")
    a.sync()
    shutil.rmtree(fleet.remote)
    (fleet.folder / "older").rename(fleet.remote)
    a.write("file", "three")
    objects = fleet.objects()
    assert "went backwards" in a.sync_error()
    assert fleet.objects() == objects

    b = fleet.join("b")
    for text in ("other", "history"):
        b.write("file", text)
        b.sync()
        assert "went backwards" in a.sync_error()
    assert a.read("file") == "three"

    assert "remote remove" in a.add(status=1).stderr
    a.run("remote", "remove", a.path)
    assert "has no remote" in a.sync_error()
    assert "yore join" in a.add(status=1).stderr
    shutil.rmtree(fleet.remote)
    a.add()
    a.sync()
    c = fleet.join("c")
    assert [c.read(name) for name in ("file", "file@~2")] == ["three", "one"]


def test_a_remote_can_move(fleet):
    a = fleet.found("a", files={"file": noise(MIB)})
    a.url = fleet.folder / "elsewhere"
    assert "remote remove" in a.add(status=1).stderr
    assert not a.url.exists()
    fleet.remote.rename(a.url)
    a.add()
    assert a.sync()["sent_bytes"] == 0
    assert a.status()["remote"]["url"] == str(a.url)


def test_refusals(fleet):
    a = fleet.found("a")
    other = fleet.new("other").mount()
    assert "another volume" in other.add(status=1).stderr
    assert "inside the volume" in other.enrol("remote", "add", other.path / "r", other.path,
                                              status=1).stderr
    for command in (["sync"], ["conflicts"], ["remote", "remove"], ["remote", "add", "/nowhere"]):
        assert "owner may" in a.run(*command, a.path, user=harness.ALICE, status=1).stderr
    assert "remote" not in harness.json_lines(
        a.run("status", "--json", a.path, user=harness.ALICE).stdout)[0]

    b = fleet.new("b")
    for wrong in (["--name", "a/b"], ["--name", ".."], ["--interval", "-1"], ["--mode", "some"],
                  ["--rate", "fast"], ["--cache", "1G"], ["--rate", "99999999999T"]):
        assert wrong[0][2:] in b.run("join", b.url, b.path, *wrong, status=2).stderr
    b.write("mine", "")
    assert "not empty" in b.join(status=1).stderr


def test_a_change_can_be_larger_than_any_object(fleet):
    a = fleet.found("a")
    values = {f"tree/{number}": noise(60 * KIB, number) for number in range(150)}
    for name, value in values.items():
        a.write(name, "")
        os.setxattr(a.path / name, "user.large", value)
    whole = a.moment()
    shutil.rmtree(a.path / "tree")
    a.run("restore", f"{a.path}/tree@{whole}")
    a.write("after", "small")
    a.sync()
    assert max(path.stat().st_size for path in fleet.objects()) < 5 * MIB
    assert a.ask("check-remote")[1]["problems"] == 0
    b = fleet.join("b")
    assert {name: os.getxattr(b.path / name, "user.large") for name in values} == values
    assert b.read("after") == "small"
