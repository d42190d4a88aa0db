"""Healing from the plain copy, and a repair that is killed."""

import itertools
import os
import random
import shutil
import signal
from pathlib import Path

import pytest

from harness import KIB, MIB, noise, outcome, populate, read, run
from plain.in_place import InPlace
from wounds import assert_sound, check, flip, heads, lose, spoil, told


def prose(size, seed):
    rng = random.Random(seed)
    words = [rng.randbytes(4).hex() for _ in range(300)]
    return " ".join(rng.choices(words, k=size // 9)).encode()


def repair(volume, mounted, status=0):
    """Leaves the volume mounted."""
    if mounted:
        volume.mount()
    rows = check(volume, "--repair", path=volume.path, status=status)
    if not mounted:
        volume.mount()
    return rows


both_ways = pytest.mark.parametrize("mounted", [True, False], ids=["mounted", "unmounted"])


@both_ways
@pytest.mark.parametrize("kind", ["segment", "raw frame", "compressed frame"])
def test_the_stored_bytes_come_back_exactly(in_place, kind, mounted):
    make = prose if kind == "compressed frame" else noise
    files = {f"dir/file{n}": make(70 * KIB, n) for n in range(5)}
    populate(in_place.path, files)
    if kind != "segment":
        in_place.run("pack", in_place.path)
    moment = in_place.moment()
    in_place.unmount()
    victim = min(in_place.store.glob("log/*" if kind == "segment" else "packs/*.data"))
    original = victim.read_bytes()
    flip(victim, [len(original) // 4, len(original) // 2])

    rows = repair(in_place, mounted)
    assert {row["state"] for row in rows} == {"repaired"}
    assert {row["path"] for row in rows if "path" in row} & files.keys()
    assert (in_place.plain / victim.relative_to(in_place.path)).read_bytes().startswith(original)
    assert in_place.moment() == moment
    assert {name: (in_place.at(moment) / name).read_bytes() for name in files} == files
    assert_sound(in_place)


def test_a_plain_file_with_other_bytes_heals_nothing(in_place):
    content = noise(20 * KIB)
    populate(in_place.path, {"f": content})
    in_place.unmount()
    spoil(in_place, content[:KIB])
    status = (in_place.path / "f").stat()
    flip(in_place.path / "f", [10, 10 * KIB])
    os.utime(in_place.path / "f", ns=(status.st_atime_ns, status.st_mtime_ns))
    rows = check(in_place, "--repair", path=in_place.path, status=1)
    assert ("content", "damaged", "f") in told(rows)
    assert (in_place.path / "f").read_bytes()[11:KIB] == content[11:KIB]


def test_a_separate_store_is_named_with_an_option(scratch):
    with InPlace(scratch / "place", external=True) as volume:
        populate(volume.mount().path, {"f": noise(KIB)})
        volume.unmount()
        spoil(volume, noise(KIB))
        rows = check(volume, "--repair", "--store", volume.store, path=volume.path)
        assert ("content", "repaired", "f") in told(rows)


@both_ways
def test_without_a_checksum_the_plain_file_becomes_a_new_version(in_place, mounted):
    files = {"large": noise(4 * MIB + 9), "small": b"text"}
    populate(in_place.path, {"small": "an older version", **files})
    in_place.run("pack", in_place.path)
    in_place.run("clone", "twin", in_place.path)
    moment = in_place.moment()
    times = {name: (in_place.path / name).stat().st_mtime_ns for name in files}
    in_place.unmount()
    [pack] = in_place.store.glob("packs/*.data")
    pack.unlink()

    found = told(repair(in_place, mounted, status=1))
    assert {("content", state, name) for state in ("repaired", "lost") for name in files} <= found
    for root in (in_place.path, in_place.path / ".yore/clones/twin"):
        assert {name: (root / name).read_bytes() for name in files} == files
    assert {name: (in_place.path / name).stat().st_mtime_ns for name in files} == times
    assert read(in_place.at(moment) / "small") == "EIO"
    assert in_place.log(path="small")[0]["op"] == "repair"
    assert_sound(in_place)
    in_place.unmount()
    assert {name: (in_place.path / name).read_bytes() for name in files} == files


@both_ways
@pytest.mark.parametrize("index", ["kept", "dropped"])
@pytest.mark.parametrize("which", [1, 2], ids=["earlier write", "last write"])
def test_the_plain_copy_makes_up_for_a_lost_write(in_place, which, index, mounted):
    parts, moments = [noise(5 * KIB, n) for n in range(3)], []
    for part in parts:
        with open(in_place.path / "f", "ab") as file:
            file.write(part)
        moments.append(in_place.moment())
    populate(in_place.path, {"later": "text"})
    in_place.unmount()
    lose(in_place, moments[which])
    if index == "dropped":
        in_place.drop_index()
    repair(in_place, mounted, status=1)
    assert (in_place.path / "f").read_bytes() == b"".join(parts)
    assert_sound(in_place)
    in_place.unmount()
    assert (in_place.path / "f").read_bytes() == b"".join(parts)


@pytest.mark.parametrize("stride", [11, pytest.param(1, marks=pytest.mark.soak)])
def test_a_repair_can_be_killed_at_any_write(in_place, scratch, stride):
    run("cc", "-shared", "-fPIC", "-o", scratch / "kill.so",
        Path(__file__).with_name("kill_at_write.c"))
    files = {"packed": noise(40 * KIB), "dir/logged": noise(9 * KIB, 1), "lost": noise(KIB, 2)}
    populate(in_place.path, {"packed": files["packed"]})
    in_place.run("pack", in_place.path)
    populate(in_place.path, {"lost": files["lost"]})
    lost = in_place.moment()
    populate(in_place.path, {"dir/logged": files["dir/logged"]})
    in_place.unmount()
    segment = in_place.store_files("log")[-1]
    head = list(heads(segment))[-2][0]
    lose(in_place, lost)
    flip(segment, [head])
    spoil(in_place, files["dir/logged"])
    spoil(in_place, files["packed"], "packs")
    flip(min(in_place.store.glob("packs/*.heads")), [0])
    (in_place.store / "format").unlink()
    shutil.copytree(in_place.store, scratch / "damaged")
    (scratch / "tmp").mkdir()

    for point in itertools.count(1, stride):
        shutil.rmtree(in_place.store)
        shutil.copytree(scratch / "damaged", in_place.store)
        result = in_place.run("check", "--repair", in_place.path, status=None, env={
            "KILL_AT": str(point), "LD_PRELOAD": str(scratch / "kill.so"),
            "TMPDIR": str(scratch / "tmp"),
            "ASAN_OPTIONS": os.environ["ASAN_OPTIONS"] + ":verify_asan_link_order=0"})
        assert "damaged" not in {row["state"] for row in check(in_place, "--repair", status=None)}
        assert_sound(in_place)
        in_place.drop_index()
        # Mounted bare, so that the plain files cannot stand in.
        in_place.run("mount", "--bare", in_place.store, scratch / "tmp")
        found = {name: outcome((scratch / "tmp" / name).read_bytes) for name in files}
        in_place.run("unmount", scratch / "tmp")
        assert found == files
        if result.returncode != -signal.SIGKILL:
            break
    assert point > 40
