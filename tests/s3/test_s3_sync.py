"""Mounted volumes that sync through Ceph, over links that fail."""

import runpy
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

import proxy as faults

MOUNT_TESTS = Path(__file__).resolve().parents[1] / "mount"
sys.path += [str(MOUNT_TESTS), str(MOUNT_TESTS / "sync")]
mount_fixtures = runpy.run_path(MOUNT_TESTS / "conftest.py")
programs, scratch = mount_fixtures["programs"], mount_fixtures["scratch"]

import harness  # noqa: E402 (found through the path that is set above)
from machines import Fleet, converge  # noqa: E402


@pytest.fixture
def fleet(scratch, place, new_proxy):
    with Fleet(scratch, place.url) as machines:
        yield machines


def test_sharing_and_pruning_over_a_bad_link(fleet, proxy, gateway, place):
    big = harness.noise(5 * harness.MIB)
    a = fleet.found("a", files={"big": big}, environment=proxy.environment)
    credentials = fleet.folder / "credentials"
    credentials.touch(mode=0o600)
    credentials.write_text("".join("%s=%s\n" % pair for pair in gateway.environment.items()))
    b = fleet.join("b", "--credentials", credentials)
    for number in range(4):
        b.write("from b", str(number))
        b.sync()

    proxy.inject(faults.with_query({"max-keys": "2"}), "GET", "list-type", times=1000)
    proxy.inject(faults.refuse(503, "SlowDown"), "GET", "trunk/")
    proxy.inject(faults.refuse(500), "PUT", "data/")
    proxy.inject(faults.after_forwarding(faults.hang_up), "PUT", "trunk/")
    a.write("from a", "once")
    converge(a, b)
    assert not any(rule.times for rule in proxy.rules[1:])
    assert [row["machine"] for row in b.log(path="from a") if row["op"] != "sync"] == ["a"]

    a.prune_remote()
    assert len([name for name in place.names() if name.startswith("trunk/")]) == 1
    assert a.ask("check-remote")[1]["problems"] == 0
    assert (fleet.join("c", environment=gateway.environment).path / "big").read_bytes() == big


def test_an_entry_whose_reply_never_came_is_recognised(fleet, proxy, gateway, place):
    a = fleet.found("a", environment=proxy.environment)
    b = fleet.join("b", environment=gateway.environment)
    proxy.inject(faults.after_forwarding(faults.stall), "PUT", "trunk/")
    a.write("file", "first")
    with subprocess.Popen(["yore", "sync", a.path], stderr=subprocess.DEVNULL):
        harness.wait_until(lambda: "trunk/000000000/002" in place.names())
        a.write("file", "local work goes on")
        began = time.monotonic()
        a.unmount()
        assert time.monotonic() - began < 28  # a silent transfer is given 30 s
    b.write("other", "follows it")
    b.sync()
    a.mount()
    converge(a, b)
    assert not a.conflicts() and a.status()["remote"]["machine"] == "a"
    assert len([row for row in b.log(path="file") if row["op"] != "sync"]) == 2


def test_a_slow_member_is_not_fooled_by_a_number_that_pruning_freed(fleet, proxy, gateway):
    slow = fleet.found("slow", environment=proxy.environment)
    b = fleet.join("b", environment=gateway.environment)
    held, released = threading.Event(), threading.Event()

    def hold(exchange):
        held.set()
        released.wait(harness.PATIENCE)
        return exchange.forward()

    proxy.inject(hold, "PUT", "trunk/")
    slow.write("late", "its data is pruned before its entry arrives")
    with subprocess.Popen(["yore", "sync", slow.path]) as syncing:
        assert held.wait(harness.PATIENCE)
        b.write("early", "takes the number")
        b.prune_remote()
        released.set()
    assert syncing.returncode == 0
    b.sync()
    assert b.read("late") == slow.read("late") and slow.read("early") == "takes the number"
    assert b.ask("check-remote")[1]["problems"] == 0


def test_a_lazy_read_asks_for_ranges_and_fails_when_the_server_does(fleet, proxy, gateway):
    big = harness.noise(4 * harness.MIB)
    fleet.found("a", files={"big": big}, environment=gateway.environment)
    lazy = fleet.join("lazy", "--mode", "lazy", environment=proxy.environment)
    with open(lazy.path / "big", "rb", buffering=0) as file:
        assert file.read(10) == big[:10]
        ranges = [fields.get("range") for _, path, fields in proxy.requests if "/data/" in path]
        assert ranges and all(ranges)
        proxy.inject(faults.stall, times=1000)
        file.seek(3 * harness.MIB)
        began = time.monotonic()
        assert harness.outcome(file.read, 10) == "EHOSTUNREACH"
        assert time.monotonic() - began < 28  # a silent transfer is given 30 s


def test_a_server_that_ignores_if_none_match_is_not_shared(fleet, proxy, gateway):
    proxy.inject(faults.without_header("if-none-match"), "PUT", times=1000)
    a = fleet.new("a", proxy.environment).mount()
    assert "If-None-Match" in a.add(status=1).stderr
    a.add(env=gateway.environment)
    a.sync()
    assert "If-None-Match" in fleet.new("b", proxy.environment).join(status=1).stderr
