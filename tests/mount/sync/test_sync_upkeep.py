"""Checking, healing from and pruning a remote, and pruning beside one."""

import shutil
import time

import pytest

import harness
from harness import KIB, MIB, noise
from machines import Fleet, converge, flip_a_byte


@pytest.fixture
def fleet(scratch):
    with Fleet(scratch) as machines:
        yield machines


def forget_the_past(machine):
    machine.sync()
    machine.run("prune", "--before", "now", "--yes", machine.path)


def test_checking_names_every_bad_object(fleet):
    a = fleet.found("a", files={"big": noise(9 * MIB), **{f"f{n}": "" for n in range(900)}})
    for number in range(2):
        a.write("small", str(number))
        a.sync()
    rows, done = a.ask("check-remote")
    assert (rows, done["problems"]) == ([], 0) and done["bytes"] > 9 * MIB
    assert fleet.objects("changes")
    for path in (*fleet.objects("trunk"), *fleet.objects("changes"), *fleet.objects("data")):
        good = path.read_bytes()
        for damage in (flip_a_byte, type(path).unlink):
            damage(path)
            rows, done = a.ask("check-remote")
            assert [row["object"] for row in rows] == [str(path.relative_to(fleet.remote))]
        path.write_bytes(good)


def test_local_pruning_keeps_what_is_unsent(fleet):
    a = fleet.found("a", files={"file": "sent"})
    for number in range(3):
        a.write("file", f"unsent {number}")
    a.run("prune", "--before", "now", "--yes", a.path)
    a.sync()
    b = fleet.join("b")
    assert [b.read(f"file@~{back}") for back in (1, 2, 3)] == ["unsent 1", "unsent 0", "sent"]


def test_data_that_was_pruned_here_is_fetched_again(fleet):
    a = fleet.found("a", files={"file": noise(MIB, 1)})
    b = fleet.join("b")
    a.write("file", noise(MIB, 2))
    converge(a, b)
    forget_the_past(b)
    a.run("restore", a.path / "file")
    assert a.sync()["sent_bytes"] < 4 * KIB
    assert b.sync()["received_bytes"] > MIB
    assert (b.path / "file").read_bytes() == noise(MIB, 1)


def test_pruning_a_remote_keeps_what_the_store_keeps(fleet):
    a = fleet.found("a", files={"stays": noise(MIB), "file": noise(2 * MIB, 1), "note": "first"})
    b = fleet.join("b")
    a.write("file", "small")
    a.run("snapshot", "--name", "kept", a.path)
    a.write("note", "second")
    forget_the_past(a)
    b.sync()
    b.write("note", "third")
    converge(b, a)
    assert fleet.size() > 3 * MIB

    a.run("prune", "--remote", "--yes", a.path)
    assert MIB < fleet.size() < MIB + 16 * KIB
    assert a.ask("check-remote")[1]["problems"] == 0
    assert b.sync()["received"] == 0
    c = fleet.join("c")
    converge(a, c)
    assert (c.read("note@kept"), c.read("note@~1")) == ("first", "second")
    assert "b" in [row["machine"] for row in c.log(path="note") if row["op"] != "sync"]

    b.run("restore", b.path / "file")
    assert b.sync()["sent_bytes"] > 2 * MIB
    converge(a, b, c)
    assert (c.path / "file").read_bytes() == noise(2 * MIB, 1)


def test_a_dry_run_of_pruning_changes_nothing(fleet):
    a = fleet.found("a", files={"file": noise(MIB)})
    b = fleet.join("b")
    a.write("file", "small")
    forget_the_past(a)
    a.write("unsent", "stays so")
    dry_run = ["prune", "--remote", "--dry-run", "--json", a.path]
    before = fleet.objects(), a.logged_bytes()
    assert harness.json_lines(a.run(*dry_run).stdout)[-1]["freed_bytes"] > MIB
    assert (fleet.objects(), a.logged_bytes()) == before
    b.write("news", "from b")
    b.sync()
    assert "yore sync" in a.run(*dry_run, status=1).stderr
    assert a.logged_bytes() == before[1]


def test_a_member_that_was_away_rejoins_with_its_edits(fleet):
    a = fleet.found("a", files={"both": "base", "ours": "base", "doomed": "base"})
    a.run("snapshot", "--name", "old", a.path)
    a.sync()
    away, idle = fleet.join("away"), fleet.join("idle")
    with open(away.path / "both", "a") as file:
        file.write(" and more")
    away.write("ours", "edited while away")
    a.run("snapshot", "--delete", "old", "--yes", a.path)
    for number in range(2):
        a.write("both", f"a{number}")
        (a.path / "doomed").unlink(missing_ok=True)
        forget_the_past(a)
        a.prune_remote()
    a.write("both", "after pruning")
    converge(a, away, idle)
    assert harness.listing(a.path) == ["both", "ours"]
    assert [a.read(name) for name in ("ours", "both/away", "both/a")] == [
        "edited while away", "base and more", "after pruning"]
    assert not away.at("old").exists()
    converge(a, fleet.join("new"))


def test_history_is_not_shown_twice_after_pruning(fleet):
    a = fleet.found("a", files={"file": "0"})
    b = fleet.join("b")
    for number in (1, 2):
        a.write("file", str(number))
        a.sync()
    a.prune_remote()
    b.sync()
    b.prune_remote()
    for machine in (b, fleet.join("c")):
        rows = [row for row in machine.log(path="file") if row["op"] != "sync"]
        assert [machine.read(f"file@{row['moment']}") for row in rows] == ["2", "1", "0"]


def test_pruning_sends_again_what_the_remote_has_lost(fleet):
    a = fleet.found("a", files={"file": noise(MIB)})
    shutil.rmtree(fleet.remote / "data")
    a.prune_remote()
    assert (fleet.join("b").path / "file").read_bytes() == noise(MIB)


def damage_in_store(machine, needle):
    machine.unmount()
    [segment] = [path for path in machine.store_files("log") if needle in path.read_bytes()]
    with open(segment, "r+b") as file:
        file.seek(file.read().index(needle))
        file.write(b"damage")
    machine.mount()


def test_a_store_is_healed_from_the_remote(fleet):
    content = noise(MIB)
    a = fleet.found("a", files={"file": content})
    for machine in (a, fleet.join("b")):
        damage_in_store(machine, content[500 * KIB:501 * KIB])
        assert harness.outcome((machine.path / "file").read_bytes) == "EIO"
        machine.run("check", "--repair", machine.path, status=None)
        assert (machine.path / "file").read_bytes() == content
        machine.run("check", "--remote", machine.path)


def test_purging_reaches_the_remote_only_by_pruning_it(fleet):
    a = fleet.found("a", files={"secret": noise(MIB), "other": "stays"})
    (a.path / "secret").unlink()
    assert "yore sync" in a.run("purge", "--yes", a.path / "secret", status=1).stderr
    a.sync()
    result = a.run("purge", "--yes", a.path / "secret")
    assert "prune --remote" in result.stdout + result.stderr and fleet.size() > MIB
    a.prune_remote()
    assert fleet.size() < 8 * KIB
    b = fleet.join("b")
    assert (b.read("other"), b.read("secret@~1")) == ("stays", "ENODATA")


def test_damage_in_the_store_does_not_stop_the_rest_from_being_sent(fleet):
    a = fleet.found("a", files={"early": "x"})
    content = noise(100 * KIB)
    a.write("hurt", content)
    a.write("sound", "sound")
    damage_in_store(a, content[50 * KIB:51 * KIB])
    assert "4096 bytes are damaged" in a.run("sync", a.path, status=1).stderr
    assert any("4096 bytes are damaged" in row["text"] for row in a.status()["warnings"])
    b = fleet.join("b")
    assert b.read("sound") == "sound"
    assert harness.outcome((b.path / "hurt").read_bytes) == "EIO"


def test_a_time_in_history_that_another_machine_thinned_is_never_wrong(fleet):
    a = fleet.new("a").mount()
    a.write("file", "old")
    with open(a.path / "file", "r+b", buffering=0) as file:
        file.write(b"n")
        halfway = "file@{}.{:09}".format(*divmod(time.time_ns(), 10**9))
        file.write(b"ew")
    a.write("file", "last")
    a.run("policy", a.path, "thin=version")
    a.run("prune", "--yes", a.path)
    a.add()
    a.sync()
    b = fleet.join("b")
    assert (a.read(halfway), b.read(halfway)) == ("old", "ENODATA")
    assert [b.read(f"file@~{back}") for back in (1, 2)] == ["new", "old"]
