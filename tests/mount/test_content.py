"""File content: holes, large offsets, shared data, mappings and open handles."""

import mmap
import os
import random
from concurrent.futures import ThreadPoolExecutor

import pytest

import linux
from harness import GIB, KIB, MIB, at, listing, noise, opened, outcome, read, run

BLOCK = 64 * KIB


def test_a_large_file_survives_a_remount(volume, mnt):
    content = noise(9 * MIB + 7)
    (mnt / "f").write_bytes(content)
    volume.remount()
    assert (mnt / "f").read_bytes() == content


def test_bytes_cut_off_do_not_return_when_the_file_grows(volume, mnt):
    (mnt / "f").write_bytes(b"x" * 10000)
    os.truncate(mnt / "f", 3)
    os.truncate(mnt / "f", 10000)
    volume.remount()
    assert (mnt / "f").read_bytes() == b"xxx" + bytes(9997)


def test_a_sparse_file_past_4_gib(volume, mnt):
    with opened(mnt / "f") as fd:
        os.pwrite(fd, b"across", 4 * GIB - 3)
        os.pwrite(fd, b"far", 1024 * GIB)
    moment = volume.moment()
    volume.remount()
    for path in (mnt / "f", at(mnt / "f", moment)):
        with opened(path, os.O_RDONLY) as fd:
            assert os.fstat(fd).st_size == 1024 * GIB + 3
            assert 0 < os.fstat(fd).st_blocks * 512 <= MIB
            assert os.pread(fd, 8, 4 * GIB - 4) == b"\0across\0"
            assert os.pread(fd, 3, 0) == bytes(3)
            assert os.pread(fd, 100, 1024 * GIB - 1) == b"\0far"
    assert volume.logged_bytes() < MIB


def test_seeking_finds_data_and_holes_now_and_in_the_past(volume, mnt):
    with opened(mnt / "f") as fd:
        os.pwrite(fd, noise(BLOCK), MIB)
        os.pwrite(fd, noise(BLOCK), 5 * GIB)
        os.ftruncate(fd, 6 * GIB)
    for path in (mnt / "f", at(mnt / "f", volume.moment())):
        with opened(path, os.O_RDONLY) as fd:
            assert os.lseek(fd, 0, os.SEEK_HOLE) == 0
            assert os.lseek(fd, 0, os.SEEK_DATA) == MIB
            assert os.lseek(fd, MIB + 5, os.SEEK_DATA) == MIB + 5
            assert os.lseek(fd, MIB, os.SEEK_HOLE) == MIB + BLOCK
            assert os.lseek(fd, MIB + BLOCK, os.SEEK_DATA) == 5 * GIB
            assert outcome(os.lseek, fd, 5 * GIB + BLOCK, os.SEEK_DATA) == "ENXIO"
            assert outcome(os.lseek, fd, 6 * GIB, os.SEEK_HOLE) == "ENXIO"


def test_the_end_of_a_file_counts_as_a_hole(mnt):
    with opened(mnt / "f") as fd:
        os.write(fd, b"12345")
        assert os.lseek(fd, 0, os.SEEK_HOLE) == 5


@pytest.mark.parametrize("flags, expected", [
    (0, b"abcdef\0\0"),
    (linux.KEEP_SIZE, b"abcdef"),
    (linux.PUNCH_HOLE | linux.KEEP_SIZE, b"abcd\0\0"),
    (linux.ZERO_RANGE, b"abcd\0\0\0\0"),
    (linux.ZERO_RANGE | linux.KEEP_SIZE, b"abcd\0\0"),
], ids=["plain", "keep size", "punch", "zero", "zero, keep size"])
def test_fallocate(volume, mnt, flags, expected):
    with opened(mnt / "f") as fd:
        os.write(fd, b"abcdef")
        linux.fallocate(fd, flags, 4, 4)
    assert (mnt / "f").read_bytes() == expected
    volume.remount()
    assert (mnt / "f").read_bytes() == expected


def test_a_punched_hole_is_a_hole(mnt):
    with opened(mnt / "f") as fd:
        os.write(fd, noise(3 * BLOCK))
        linux.fallocate(fd, linux.PUNCH_HOLE | linux.KEEP_SIZE, BLOCK, BLOCK)
        assert os.lseek(fd, 0, os.SEEK_HOLE) == BLOCK
        assert os.lseek(fd, BLOCK, os.SEEK_DATA) == 2 * BLOCK


@pytest.mark.parametrize("source_offset, target_offset", [(0, 0), (1001, 77)])
def test_copy_file_range_shares_data(volume, mnt, source_offset, target_offset):
    content = noise(4 * MIB)
    (mnt / "source").write_bytes(content)
    before = volume.logged_bytes()
    with opened(mnt / "source") as source, opened(mnt / "copy") as target:
        copied = linux.copy_range(source, target, 4 * MIB, source_offset, target_offset)
    assert copied == 4 * MIB - source_offset
    volume.remount()
    assert (mnt / "copy").read_bytes() == bytes(target_offset) + content[source_offset:]
    assert volume.logged_bytes() - before < 128 * KIB


def test_copy_file_range_shares_data_with_an_old_version(volume, mnt):
    (mnt / "f").write_bytes(noise(4 * MIB))
    old = at(mnt / "f", volume.moment())
    (mnt / "f").write_bytes(b"new")
    before = volume.logged_bytes()
    with opened(old, os.O_RDONLY) as source, opened(mnt / "f") as target:
        assert linux.copy_range(source, target, 4 * MIB) == 4 * MIB
    volume.remount()
    assert (mnt / "f").read_bytes() == noise(4 * MIB)
    assert volume.logged_bytes() - before < 128 * KIB


def test_files_that_share_data_change_apart(volume, mnt):
    (mnt / "a").write_text("shared")
    with opened(mnt / "a") as a, opened(mnt / "b") as b:
        linux.copy_range(a, b, 6)
        os.pwrite(a, b"A", 0)
        os.pwrite(b, b"B", 5)
    volume.remount()
    assert (read(mnt / "a"), read(mnt / "b")) == ("Ahared", "shareB")


def test_a_shared_mapping_agrees_with_read_and_write(volume, mnt):
    with opened(mnt / "f") as fd:
        os.write(fd, b"." * 6000)
        with mmap.mmap(fd, 0) as mapping:
            mapping[4094:4098] = b"page"
            os.pwrite(fd, b"call", 0)
            assert os.pread(fd, 4, 4094) == b"page"
            assert mapping[:4] == b"call"
    volume.remount()
    assert read(mnt / "f") == "call" + "." * 4090 + "page" + "." * 1902


def test_an_old_version_can_be_mapped_and_run(volume, mnt):
    run("cp", "/bin/echo", mnt / "program")
    moment = volume.moment()
    (mnt / "program").write_text("broken")
    assert run(volume.at(moment) / "program", "hello").stdout == "hello\n"


def test_an_unlinked_file_works_until_it_is_closed(mnt):
    with opened(mnt / "f") as fd:
        os.write(fd, b"before")
        os.unlink(mnt / "f")
        assert listing(mnt) == []
        (mnt / "f").write_text("another file")
        os.write(fd, b" and after!")
        os.ftruncate(fd, 16)
        os.fchmod(fd, 0o600)
        os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
        assert os.pread(fd, 100, 0) == b"before and after"
        assert (os.fstat(fd).st_nlink, os.fstat(fd).st_mode) == (0, 0o100600)
    assert read(mnt / "f") == "another file"


def test_a_file_replaced_by_rename_stays_readable_through_its_handle(mnt):
    (mnt / "f").write_text("old")
    (mnt / "new").write_text("new")
    with opened(mnt / "f", os.O_RDONLY) as fd:
        os.rename(mnt / "new", mnt / "f")
        os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
        assert (os.read(fd, 10), os.fstat(fd).st_nlink) == (b"old", 0)


def test_appends_from_many_handles_all_arrive(volume, mnt):
    def append(writer):
        with opened(mnt / "f", os.O_WRONLY | os.O_CREAT | os.O_APPEND) as fd:
            for number in range(200):
                os.write(fd, f"{writer} {number:03}\n".encode())

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(append, range(4)))
    volume.remount()
    assert sorted(read(mnt / "f").splitlines()) == [
        f"{writer} {number:03}" for writer in range(4) for number in range(200)]


def disturb(fd, expected, rng):
    """Makes one random change both to the file and to the bytes that it should hold."""
    start = rng.randrange(256 * KIB)
    data = rng.randbytes(rng.randint(1, rng.choice([20, 5000, 70000])))
    end = start + len(data)
    action = rng.choice(["write", "write", "map", "zero", "truncate"])
    size = start if action == "truncate" else max(end, len(expected))
    expected[:] = expected[:size].ljust(size, b"\0")
    if action == "write":
        os.pwrite(fd, data, start)
        expected[start:end] = data
        return
    os.ftruncate(fd, size)
    if action == "map":
        with mmap.mmap(fd, 0) as mapping:
            mapping[start:end] = expected[start:end] = data
            mapping.flush()
    elif action == "zero":
        linux.fallocate(fd, linux.PUNCH_HOLE | linux.KEEP_SIZE, start, len(data))
        expected[start:end] = bytes(len(data))


@pytest.mark.parametrize("steps", [
    1500, pytest.param(100_000, marks=[pytest.mark.soak, pytest.mark.timeout(1800)])])
def test_one_file_under_many_overlapping_changes(volume, mnt, steps):
    rng, expected, past = random.Random(steps), bytearray(), {}
    with opened(mnt / "f") as fd:
        for step in range(steps):
            disturb(fd, expected, rng)
            os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
            assert os.pread(fd, MIB, 0) == expected, f"after step {step}"
            if step % (steps // 30) == 0:
                past[volume.moment()] = bytes(expected)
    volume.remount()
    for moment, content in past.items():
        assert at(mnt / "f", moment).read_bytes() == content, moment
