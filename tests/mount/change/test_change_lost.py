"""Versions that were pruned or lost to damage are refused, or passed over on request."""

import os

from changing import assert_sound, clone, command, effects, files
from harness import KIB, MIB, noise, opened, populate, read, run


def lose_a_write(volume):
    """Leaves d/f with content that builds on a lost change. Gives a moment from before that."""
    populate(volume.path, {"d/f": "good", "d/g": "g"})
    good = volume.moment()
    blocks = [noise(KIB, seed) for seed in range(3)]
    with opened(volume.path / "d/f") as fd:
        for block in blocks:
            os.write(fd, block)
            os.fsync(fd)  # so that the damage cannot pass for a torn tail
    volume.unmount()
    [segment] = [path for path in volume.store_files("log") if blocks[0] in path.read_bytes()]
    content = bytearray(segment.read_bytes())
    content[content.index(blocks[0]) + KIB + 2] ^= 0x10  # in the head of the next record
    segment.write_bytes(content)
    for spare in volume.store_files("spare"):
        if spare.name != "format":
            spare.unlink()
    volume.drop_index()
    volume.mount()
    assert read(volume.path / "d/f") == "EIO"
    return good


def test_an_earlier_version_replaces_a_damaged_file(volume, mnt):
    good = lose_a_write(volume)
    volume.run("restore", mnt / "d", "--at", good)
    assert files(mnt) == {"d/f": "good", "d/g": "g"}


def test_a_damaged_version_is_not_brought_back(volume, mnt):
    lose_a_write(volume)
    command("rm -r d", mnt)
    for words in (["restore", "d"], ["undo"]):
        said = volume.run(*words, cwd=mnt, status=1).stderr
        assert "d/f: that version is damaged" in said and "--skip-lost" in said
        assert effects(volume, *words, "--skip-lost", "--dry-run") == {
            ("added", "d"), ("added", "d/g"), ("skipped", "d/f")}
    volume.run("undo", mnt, "--skip-lost")
    assert files(mnt) == {"d/g": "g"}
    assert_sound(mnt)


def test_a_pruned_version_is_not_brought_back(volume, mnt):
    populate(mnt, {"d/f": "secret", "d/g": "old"})
    moment = volume.moment()
    populate(mnt, {"d/f": "new", "d/g": "new"})
    volume.run("purge", mnt / "d/f", "--yes")
    assert "pruned" in volume.run("restore", mnt / "d", "--at", moment, status=1).stderr
    assert effects(volume, "restore", "d", "--at", moment, "--skip-lost") == {
        ("skipped", "d/f"), ("changed", "d/g")}
    assert files(mnt) == {"d/f": "new", "d/g": "old"}


def test_a_clone_merges_after_its_past_has_been_pruned_and_purged(volume, mnt):
    populate(mnt, {"f": "0", "g": "0", "secret": "0"})
    twin = clone(volume, "twin")
    populate(twin, {"f": "1"})
    volume.run("merge", "twin", mnt)
    populate(twin, {"f": "2", "g": "2"})
    populate(mnt, {"secret": "1"})
    volume.run("purge", mnt / "secret", "--yes")
    volume.run("prune", mnt, "--before", "now", "--yes")
    volume.run("merge", "twin", mnt)
    assert files(mnt) == {"f": "2", "g": "2", "secret": "1"}


def test_vrevert_goes_back_to_files_as_they_were_read_in(new_volume):
    volume = new_volume()
    volume.mount_arguments = lambda: [volume.path]
    content = {"big": noise(20 * MIB), "small": b"small"}
    populate(volume.path / "d", content)
    volume.mount()
    run("sh", "-c", "echo > big; echo > small", cwd=volume.path / "d")
    volume.run("vrevert", volume.path / "d")
    assert {name: (volume.path / "d" / name).read_bytes() for name in content} == content
