"""Damaging a store's files, and asking `yore check` about them."""

import hashlib
import os
import struct

import trees
from harness import json_lines

HEADER = struct.Struct("<QQIIII")  # of a record: sum, position, previous, unsynced, two sizes
BLOCK, SUM = 4096, 8


def overwrite(path, offset, data):
    with open(path, "r+b") as file:
        file.seek(offset)
        file.write(data)


def flip(path, offsets):
    content = bytearray(path.read_bytes())
    for offset in offsets:
        content[offset] ^= 0x10
    overwrite(path, 0, content)


def locate(volume, data, folder="log"):
    """The file that holds `data`, and where."""
    [place] = [(path, offset) for path in volume.store_files(folder)
               if (offset := path.read_bytes().find(data)) >= 0]
    return place


def spoil(volume, data, folder="log"):
    """Flips a bit in the stored copy of `data`."""
    path, offset = locate(volume, data, folder)
    overwrite(path, offset + len(data) // 2, bytes([data[len(data) // 2] ^ 0x10]))


def heads(path):
    """(offset, size, change number or None) of each head in a segment or a spare file."""
    content, offset = path.read_bytes(), 0
    while offset + HEADER.size <= len(content):
        _, position, _, _, body_size, data_size = HEADER.unpack_from(content, offset)
        if path.parent.name == "log" and (position != int(path.name, 16) + offset or not body_size):
            offset += 1  # through a record that was lost earlier
            continue
        size = HEADER.size + body_size + SUM * -(-data_size // BLOCK)
        body = content[offset + HEADER.size:offset + size]
        yield offset, size, varint(body[1:]) if body[0] == 1 else None
        offset += size + (data_size if path.parent.name == "log" else 0)


def varint(data):
    return data[0] if data[0] < 0x80 else data[0] - 0x80 + (varint(data[1:]) << 7)


def lose_heads(volume, is_doomed):
    """Destroys both copies of each head with `is_doomed(bytes, number)`. Counts the copies."""
    spares = [path for path in volume.store_files("spare") if len(path.name) == 16]
    hit = 0
    for path in volume.store_files("log"):
        content = path.read_bytes()
        for offset, size, number in list(heads(path)):
            head = content[offset:offset + size]
            for copy in [path, *spares] if is_doomed(head, number) else []:
                if (place := copy.read_bytes().find(head)) >= 0:
                    overwrite(copy, place, bytes(size))
                    hit += 1
    return hit


def lose(volume, *moments):
    """Destroys both copies of the heads of these changes, given as "r12"."""
    numbers = {int(moment[1:]) for moment in moments}
    assert lose_heads(volume, lambda _, number: number in numbers) == 2 * len(numbers)


def fingerprint(folder):
    """Changes with any byte, name or time of change below `folder`."""
    return {path: (path.stat().st_ctime_ns,
                   path.is_file() and hashlib.sha1(path.read_bytes()).digest())
            for path in [folder, *folder.rglob("*")]}


def check(volume, *args, status=0, path=None, **options):
    """The findings, for the mount if there is one and else for the store."""
    path = path or (volume.path if volume.daemon else volume.store)
    return json_lines(volume.run("check", "--json", path, *args, status=status, **options).stdout)


def told(rows):
    """Findings in short: {(kind, state, path or the folder of the file)}."""
    return {(row["finding"], row["state"], row.get("path") or os.path.dirname(row.get("file", "")))
            for row in rows}


def assert_sound(volume):
    """Nothing is left to repair, and `yore status` agrees."""
    assert {row["state"] for row in check(volume)} <= {"known"}
    if volume.daemon:
        assert volume.status()["problems"] == []


def assert_upkeep_works(volume):
    """For a mounted volume that has been repaired, and whose present can be read."""
    for command in (["pack"], ["prune", "--before", "now", "--yes"], ["pack"]):
        (volume.path / "upkeep").write_text(command[0])
        present = trees.capture(volume.path)
        volume.run(*command, volume.path)
        volume.remount()
        trees.assert_shows(volume.path, present)
    assert_sound(volume)
