"""`yore pack`, as a user meets it."""

import json
import os
import re
import signal
import subprocess

import pytest

from harness import ALICE, KIB, MIB, as_user, at, noise, populate, read, wait_until
from pack_reader import Packs, decoded_store


def pack(volume, **options):
    return json.loads(volume.run("pack", "--json", volume.path, **options).stdout)


def make_history(root):
    populate(root, {"a/text": "line\n" * 3000, "a/noise": noise(300 * KIB), "empty": ""})
    (root / "a/text").write_text("line\n" * 2000 + "another\n")
    (root / "a/noise").rename(root / "moved")
    (root / "link").symlink_to("moved")
    os.setxattr(root / "moved", "user.colour", b"blue")
    os.utime(root / "moved", ns=(1, 10**18 + 7))
    os.truncate(root / "moved", 1000)
    with open(root / "moved", "rb") as source, open(root / "copy", "wb") as target:
        os.copy_file_range(source.fileno(), target.fileno(), 900, 50)
    (root / "empty").unlink()


def test_it_reports_what_it_did_and_status_agrees(volume, mnt):
    (mnt / "f").write_bytes(b"compressible " * 100_000)
    backlog = volume.status()["unpacked_bytes"]
    assert backlog > 1_300_000
    done = pack(volume)
    assert (done["packed_bytes"], done["damaged_bytes"]) == (backlog, 0)
    assert done["store_bytes"] < 64 * KIB < backlog < done["store_bytes_before"]
    status = volume.status()
    assert (status["unpacked_bytes"], status["packs"], status["packing"]) == (0, 2, False)
    assert volume.store_files("log") == []
    assert [path.name for path in volume.store_files("spare")] == ["format", "packs"]

    assert volume.run("pack", cwd=mnt).stdout.startswith("Nothing to pack. The store takes ")
    (mnt / "f").write_bytes(noise(2 * MIB))
    assert volume.run("pack", mnt / "f").stdout.startswith("Packed 2.0 MiB of log.")


def test_dump_and_log_show_the_same_changes_afterwards(volume, mnt):
    make_history(mnt)
    before = volume.run("dump", volume.store).stdout, volume.log("--writes")
    pack(volume)
    assert (volume.run("dump", volume.store).stdout, volume.log("--writes")) == before
    volume.unmount()
    volume.drop_index()
    volume.mount()
    assert volume.log("--writes") == before[1]


def test_a_reader_that_follows_the_format_page_finds_the_same(volume, mnt):
    make_history(mnt)
    pack(volume)
    dump = volume.run("dump", volume.store).stdout
    packs = Packs(volume.store)
    changes = list(packs.changes())
    facts = [fact for change in changes for fact in change.facts]
    assert [(str(change.number), str(change.actor.pid), change.actor.program.decode())
            for change in changes] == re.findall(r"^r(\d+) .* pid (\d+) .*'(.*)'", dump, re.M)
    assert [(f"{fact.ino:x}", f"{fact.mode:o}", str(fact.size), "%d.%09d" % fact.mtime)
            for fact in facts if fact.kind == 1] == re.findall(
                r"inode (\w+) mode (\d+) .* size (\d+) mtime (\S+)", dump)
    assert [f"{fact.ino:x} {fact.offset}+{fact.length}" for fact in facts
            if fact.kind == 3] == re.findall(r"range (\w+ \S+)", dump)
    runs = packs.runs()
    assert [(f"{key:x}", str(len(run))) for key, run in runs.items()] == re.findall(
        r"blob (\w+) of (\d+) bytes", dump)
    assert noise(300 * KIB) in b"".join(runs.values())
    assert any(b"line\nanother" in part for part in decoded_store(volume.store))


def test_only_the_owner_packs_and_only_a_writable_mount(volume, mnt):
    (mnt / "f").write_text("one")
    assert "owner" in volume.run("pack", mnt, user=ALICE, status=1).stderr
    volume.remount("-o", "ro")
    assert "read-only" in volume.run("pack", mnt, status=1).stderr
    assert not (volume.store / "packs").exists()
    assert as_user(ALICE, read, mnt / "f") == "one"


@pytest.mark.parametrize("ending", ["interrupt", "unmount", "kill"])
def test_packing_can_be_cut_short(volume, mnt, ending):
    content = noise(12 * MIB).hex().encode()
    (mnt / "f").write_bytes(content)
    with subprocess.Popen(["yore", "pack", mnt], stderr=subprocess.DEVNULL) as client:
        wait_until(lambda: list(volume.store.glob("packs/*.data")))
        if ending == "interrupt":
            client.send_signal(signal.SIGINT)
        elif ending == "unmount":
            volume.daemon.send(signal.SIGTERM)
            volume.wait_for_exit()
        else:
            volume.kill()
    if not volume.daemon:
        volume.mount()
    pack(volume)
    assert len(list(volume.store.glob("packs/*-*"))) == volume.status()["packs"]
    volume.remount()
    assert (mnt / "f").read_bytes() == content


def flip(path, offset):
    content = bytearray(path.read_bytes())
    content[offset] ^= 1
    path.write_bytes(content)


def test_damage_in_a_pack_gives_eio_for_its_frame_only(volume, mnt):
    populate(mnt, {f"f{number}": noise(128 * KIB, number).hex()[:128 * KIB] for number in range(3)})
    pack(volume)
    volume.unmount()
    data, = volume.store.glob("packs/*.data")
    flip(data, 100 * KIB)
    assert "damaged" in volume.run("dump", volume.store, status=1).stderr
    volume.mount()
    assert [read(mnt / f"f{number}") for number in range(3)] == [
        noise(128 * KIB, 0).hex()[:128 * KIB], "EIO", noise(128 * KIB, 2).hex()[:128 * KIB]]


def test_a_damaged_log_is_named_and_left(volume, mnt):
    (mnt / "f").write_bytes(noise(MIB))
    (mnt / "f").write_text("new")
    volume.unmount()
    segment, = volume.store_files("log")
    flip(segment, 500 * KIB)
    volume.mount()
    assert "yore check" in volume.run("pack", mnt, status=1).stderr
    assert volume.store_files("log") == [segment]
    assert (read(mnt / "f"), read(at(mnt / "f", "~1"))) == ("new", "EIO")


@pytest.mark.soak
def test_the_daemon_packs_by_itself(volume, mnt):
    (mnt / "f").write_bytes(noise(5 * MIB))
    wait_until(lambda: not volume.store_files("log"))
    assert volume.status()["unpacked_bytes"] == 0
