"""Each kind of store file is flipped, cut short and deleted; then read, checked and repaired."""

import os
import random
import shutil

import pytest

from harness import KIB, noise, outcome, populate
from wounds import assert_sound, assert_upkeep_works, check, fingerprint, flip, heads, told

PLACES = {
    "format": "format",
    "spare format": "spare/format",
    "segment": "log/*",
    "spare": "spare/0*",
    "pack of heads": "packs/*.heads",
    "pack of data": "packs/*.data",
    "list of packs": "packs/list",
    "spare list": "spare/packs",
    "index": "index/data.mdb",
}
ONLY_COPIES = {"segment", "pack of heads", "pack of data"}


def flip_some(path, rng):
    content = path.read_bytes()
    if path.name == "data.mdb":  # much of it is free pages, so a few bits might hit nothing
        flip(path, range(8192 + rng.randrange(61), len(content), 61))
    else:
        flip(path, rng.sample(range(len(content)), rng.randint(1, 3)))


WOUNDS = {
    "flip": flip_some,
    "truncate": lambda path, rng: os.truncate(path, rng.randrange(1, path.stat().st_size * 3 // 4)),
    "delete": lambda path, rng: path.unlink(),
}


def make_history(volume, rng):
    """Fills a pack and a segment. Returns {path below the mount: content}, of past and present."""
    files, expected = {}, {}
    for number in range(3):
        written = {f"dir{n % 2}/file{n}": rng.choice([rng.randbytes(rng.randrange(1, 60 * KIB)),
                                                      b"%d lines\n" % rng.randrange(999) * 500])
                   for n in rng.sample(range(10), 6)}
        populate(volume.path, written)
        files.update(written)
        moment = volume.moment()
        expected.update({f".@{moment}/{name}": content for name, content in files.items()})
        if number == 1:
            volume.run("pack", volume.path)
    return {**expected, **files}


def unreadable(volume, expected, errors=("EIO",)):
    """The paths that fail. All the others must give the right bytes."""
    found = {name: outcome((volume.path / name).read_bytes) for name in expected}
    assert [name for name in expected if found[name] not in (expected[name], *errors)] == []
    return {name for name in expected if found[name] != expected[name]}


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.soak)
                                       for seed in range(1, 12))])
@pytest.mark.parametrize("wound", WOUNDS)
@pytest.mark.parametrize("place", PLACES)
def test_damage_is_found_never_read_and_repaired(volume, place, wound, seed):
    rng = random.Random(f"{place} {wound} {seed}")
    expected = make_history(volume, rng)
    volume.unmount()
    [victim] = volume.store.glob(PLACES[place])
    WOUNDS[wound](victim, rng)

    before = fingerprint(volume.store)
    harmless = (place, wound) == ("index", "delete")
    rows = check(volume, "--repair", "--dry-run", status=0 if harmless else 1)
    assert fingerprint(volume.store) == before
    name = "index" if place == "index" else str(victim.relative_to(volume.store))
    assert harmless or name in {row.get("file") for row in rows}
    named = {row["path"] for row in rows if row["finding"] == "content" and row["present"]}

    if place == "format":
        volume.run("mount", *volume.mount_arguments(), status=1)
        failing = set()
    else:
        failing = unreadable(volume.mount(), expected)
        if seed % 2 == (wound == "flip"):
            volume.unmount()
    assert {name for name in failing if "@" not in name} == named
    assert place in ONLY_COPIES or not failing

    repaired = check(volume, "--repair", status=None)
    if not volume.daemon:
        volume.mount()
    left = unreadable(volume, expected)
    assert left <= failing
    still_named = {row["path"] for row in repaired
                   if row["state"] == "damaged" and row["finding"] == "content"}
    assert {name for name in left if "@" not in name} == still_named
    if place not in ONLY_COPIES:
        assert {row["state"] for row in repaired} <= {"repaired"}
    populate(volume.path, {name: expected[name] for name in still_named})
    assert_sound(volume)
    if place in ONLY_COPIES:
        assert_upkeep_works(volume)

    volume.unmount()
    volume.drop_index()
    present = {name: content for name, content in expected.items() if "@" not in name}
    assert unreadable(volume.mount(), present) == set()


def test_one_bad_block_costs_only_what_it_held(volume, mnt):
    content = noise(64 * KIB)
    populate(mnt, {"f": content})
    volume.unmount()
    [segment] = volume.store_files("log")
    flip(segment, [segment.read_bytes().find(content) + 21 * KIB])
    volume.mount()
    fd = os.open(mnt / "f", os.O_RDONLY)
    blocks = [outcome(os.pread, fd, 4 * KIB, at) for at in range(0, len(content), 4 * KIB)]
    os.close(fd)
    assert blocks == [content[n * 4 * KIB:][:4 * KIB] if n != 5 else "EIO" for n in range(16)]


def test_every_head_comes_back_from_its_spare(volume, mnt):
    files = {f"file{n}": noise(5 * KIB, n) for n in range(5)}
    populate(mnt, files)
    volume.unmount()
    [segment] = volume.store_files("log")
    original = segment.read_bytes()
    last_bytes = [offset + size - 1 for offset, size, _ in heads(segment)]
    flip(segment, last_bytes)
    volume.drop_index()
    assert volume.mount().status()["problems"]

    rows = check(volume, "--repair")
    assert [(row["state"], row["count"]) for row in rows if row["finding"] == "heads"] == [
        ("repaired", len(last_bytes))]
    assert segment.read_bytes() == original
    assert unreadable(volume, files) == set()
    assert_sound(volume)


def test_a_segment_deleted_under_the_daemon_is_written_again(volume, mnt):
    files = {"early": noise(9 * KIB), "late": noise(9 * KIB, 1)}
    populate(mnt, {"early": files["early"]})
    volume.store_files("log")[0].unlink()
    assert told(check(volume, status=1)) == {("heads", "damaged", "log"),
                                             ("blocks", "damaged", "log")}
    check(volume, "--repair")
    populate(mnt, {"late": files["late"]})
    volume.remount()
    assert unreadable(volume, files) == set()
    assert_sound(volume)


@pytest.mark.parametrize("folder", ["log", "spare", "packs"])
def test_a_whole_folder_of_the_store_may_go(volume, folder):
    expected = make_history(volume, random.Random(0))
    volume.unmount()
    shutil.rmtree(volume.store / folder)
    check(volume, status=1)
    check(volume, "--repair", status=0 if folder == "spare" else 1)
    assert bool(unreadable(volume.mount(), expected)) == (folder != "spare")


def test_a_later_format_is_left_alone(volume):
    volume.unmount()
    text = (volume.store / "format").read_text()
    (volume.store / "format").write_text(text.replace("format 1", "format 2"))
    before = fingerprint(volume.store)
    assert "newer yore" in volume.run("check", "--repair", volume.store, status=1).stderr
    assert fingerprint(volume.store) == before


def test_without_either_format_file_nothing_is_touched(volume):
    volume.unmount()
    for name in ("format", "spare/format"):
        flip(volume.store / name, [40])
    before = fingerprint(volume.store)
    assert "both format files" in volume.run("check", "--repair", volume.store, status=1).stderr
    assert fingerprint(volume.store) == before


def test_a_damaged_format_file_is_set_aside(volume):
    volume.unmount()
    good = (volume.store / "format").read_bytes()
    (volume.store / "format").write_bytes(b"something else")
    assert told(check(volume, "--repair")) == {("format", "repaired", "")}
    assert (volume.store / "format").read_bytes() == good
    assert [path.read_bytes() for path in volume.store_files("damaged")] == [b"something else"]
