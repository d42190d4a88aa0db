"""What packing saves. bench/space.py has the full sizes, and RCS and git beside them."""

import random
import shutil

import pytest

from harness import KIB, MIB, at, noise, populate


def packed_size(volume):
    volume.run("pack", volume.path)
    return sum(path.stat().st_size for path in volume.store_files(".")
               if path.parent.name != "index")


def by_truncating(path, content):
    path.write_bytes(content)


def by_renaming(path, content):
    path.with_suffix(".tmp").write_bytes(content)
    path.with_suffix(".tmp").rename(path)


def with_a_backup(path, content):
    if path.exists():
        path.rename(f"{path}~")
    path.write_bytes(content)


def by_deleting(path, content):
    path.unlink(missing_ok=True)
    path.write_bytes(content)


@pytest.mark.parametrize("across_packs", [False, True])
@pytest.mark.parametrize("save", [by_truncating, by_renaming, with_a_backup, by_deleting])
def test_a_version_costs_little_more_than_what_changed(volume, mnt, save, across_packs):
    chance = random.Random(1)
    content = bytearray(noise(200 * KIB))
    save(mnt / "f", content)
    if across_packs:  # too large to be packed again with what follows
        (mnt / "ballast").write_bytes(bytes(8 * MIB))
    first = packed_size(volume)
    versions = []
    for _ in range(10):
        # So dense that no chunk stays whole.
        for offset in range(chance.randrange(2000), len(content), 2000):
            content[offset:offset + 10] = chance.randbytes(chance.randint(5, 15))
        save(mnt / "f", content)
        versions.append((volume.moment(), bytes(content)))
    assert packed_size(volume) - first < 10 * 8 * KIB
    volume.remount()
    for moment, expected in versions:
        assert at(mnt / "f", moment).read_bytes() == expected


def test_a_second_copy_of_a_tree_adds_under_five_percent(volume, mnt):
    sizes = random.Random(1)
    populate(mnt / "one", {f"d{number % 9}/file{number}.c": noise(sizes.randrange(8000), number)
                           for number in range(300)})
    one = packed_size(volume)
    shutil.copytree(mnt / "one", mnt / "two")
    assert packed_size(volume) < one * 1.05


def test_inserting_a_byte_at_the_front_adds_next_to_nothing(volume, mnt):
    content = noise(20 * MIB)
    (mnt / "f").write_bytes(content)
    before = packed_size(volume)
    by_renaming(mnt / "f", b"!" + content)
    assert packed_size(volume) - before < 20 * KIB
    volume.remount()
    assert (mnt / "f").read_bytes() == b"!" + content
    assert at(mnt / "f", "~1").read_bytes() == content


def test_a_small_change_rewrites_no_large_pack(volume, mnt):
    (mnt / "f").write_bytes(noise(2 * MIB))
    packed_size(volume)
    large, = volume.store.glob("packs/*.data")
    with open(mnt / "f", "r+b") as file:
        file.write(b"x")
    packed_size(volume)
    assert large.exists()
