"""The modes lazy and remote, which leave the data on the remote."""

import os

import pytest

import harness
from harness import KIB, MIB, listing, noise
from machines import Fleet, converge, flip_a_byte


@pytest.fixture
def fleet(scratch):
    with Fleet(scratch) as machines:
        yield machines


def content(path):
    return harness.outcome(path.read_bytes)


def cached(machine):
    return sum(path.stat().st_size for path in machine.store_files("cache"))


def test_lazy_fetches_what_is_read_and_keeps_to_its_cache(fleet):
    big = noise(10 * MIB)
    a = fleet.found("a", files={"big": big, "other": noise(MIB, 1), "small": "first"})
    a.write("small", "second")
    a.sync()
    lazy = fleet.join("lazy", "--mode", "lazy", "--cache", "2M")
    assert lazy.logged_bytes() < 16 * KIB and (lazy.path / "big").stat().st_size == len(big)
    with harness.opened(lazy.path / "big", os.O_RDONLY) as fd:
        assert os.pread(fd, 10, 5 * MIB) == big[5 * MIB:5 * MIB + 10]
    assert 0 < cached(lazy) < 600 * KIB
    assert content(lazy.path / "big") == big
    assert (lazy.read("small"), lazy.read("small@~1")) == ("second", "first")
    assert MIB < cached(lazy) <= lazy.status()["remote"]["cache_bytes"] <= 2 * MIB
    assert "cannot do without" in lazy.run("remote", "remove", lazy.path, status=1).stderr

    lazy.disconnect()
    lazy.remount()
    assert (lazy.read("small"), content(lazy.path / "other")) == ("second", "EHOSTUNREACH")
    with harness.opened(lazy.path / "other") as fd:
        os.pwrite(fd, b"edit", 10)
    assert not lazy.status()["problems"]
    lazy.connect()
    assert lazy.sync()["sent_bytes"] < 4 * KIB
    converge(a, lazy)
    assert content(a.path / "other") == noise(MIB, 1)[:10] + b"edit" + noise(MIB, 1)[14:]


def test_lazy_lets_go_of_what_it_has_sent(fleet):
    a = fleet.found("a")
    lazy = fleet.join("lazy", "--mode", "lazy", "--cache", "1M")
    for seed in (1, 2):
        lazy.write("big", noise(5 * MIB, seed))
        lazy.sync()
        assert lazy.status()["store_bytes"] < 2 * MIB
    lazy.remount()
    converge(a, lazy)
    assert content(lazy.path / "big@~1") == noise(5 * MIB, 1)


def test_lazy_trusts_neither_its_cache_nor_the_remote(fleet):
    fleet.found("a", files={"file": noise(MIB)})
    lazy = fleet.join("lazy", "--mode", "lazy")
    assert content(lazy.path / "file") == noise(MIB)
    for damaged, expected in (([], noise(MIB)), (fleet.objects("data"), "EIO")):
        lazy.unmount()
        for path in (*lazy.store_files("cache"), *damaged):
            flip_a_byte(path)
        assert content(lazy.mount().path / "file") == expected
    assert "is damaged" in lazy.status()["warnings"][0]["text"]


def test_lazy_has_no_plain_copy(fleet):
    fleet.found("a", files={"file": noise(MIB)})
    lazy = fleet.new("lazy")
    lazy.mount_arguments = lambda: [lazy.path]
    lazy.store = lazy.path / ".yore"
    lazy.enrol("join", lazy.url, lazy.path, "--mode", "lazy")
    lazy.run("unmount", lazy.path)
    assert listing(lazy.mount().path) == ["file"]
    lazy.unmount()
    assert listing(lazy.path) == [".yore"] and cached(lazy) == 0


def test_lazy_follows_data_that_pruning_has_moved(fleet):
    a = fleet.found("a", files={"old": noise(MIB, 1), "stays": noise(MIB, 2)})
    lazy = fleet.join("lazy", "--mode", "lazy")
    (a.path / "old").unlink()
    a.sync()
    a.run("prune", "--before", "now", "--yes", a.path)
    a.prune_remote()
    assert content(lazy.path / "stays") == noise(MIB, 2)
    assert content(lazy.path / "old") == "ENODATA"
    lazy.write("mine", "new")
    lazy.prune_remote()
    converge(a, lazy)
    converge(a, fleet.join("b"))
    assert a.ask("check-remote")[1]["problems"] == 0


def test_remote_sees_at_open_what_others_have_closed(fleet):
    fleet.found("a", files={"file": "base"})
    one, two = (fleet.join(name, "--mode", "remote") for name in ("one", "two"))
    assert (two.read("file"), two.read("new")) == ("base", "ENOENT")
    for number in range(3):
        one.write("file", "longer " * number)
        assert two.read("file") == "longer " * number
        two.write("new.tmp", str(number))
        with harness.opened(two.path / "new.tmp") as fd:
            os.rename(two.path / "new.tmp", two.path / "new")
            os.fsync(fd)
            assert one.read("new") == str(number)
    one.write("dir/deep", "x")
    assert listing(two.path) == ["dir", "file", "new"]
    assert not one.conflicts()

    fd = os.open(one.path / "file", os.O_WRONLY | os.O_TRUNC)
    os.write(fd, b"late")
    one.disconnect()
    assert harness.outcome(os.fsync, fd) == harness.outcome(os.close, fd) == "EHOSTUNREACH"
    assert one.read("file") == "EHOSTUNREACH"
    one.connect()
    one.sync()
    assert two.read("file") == "late"
    two.unmount()
    assert cached(two) == 0
