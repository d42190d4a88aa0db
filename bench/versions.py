"""Compares reading the oldest and the newest versions of a file with a long history.

Every version that is timed is read only once, under one name, so no cache can hide its cost.
"""
import json
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

from bench.candidates import yore_bare
from bench.report import median_with_spread, print_table, ratio
from bench.settings import BenchError, Settings

SAMPLES = 200  # at each end of the history, for each way to name a version


def content(version: int) -> bytes:
    return b"%099d\n" % version


def save_in_place(path: Path, data: bytes) -> None:
    path.write_bytes(data)


def save_by_rename(path: Path, data: bytes) -> None:
    temporary = path.with_suffix(".new")
    temporary.write_bytes(data)
    temporary.rename(path)


SAVES: dict[str, Callable[[Path, bytes], None]] = {
    "in place": save_in_place,
    "by rename": save_by_rename,
}


def newest_moment(settings: Settings, path: Path) -> str:
    status = subprocess.check_output([settings.yore, "status", "--json", path])
    return str(json.loads(status)["moment"])


def microseconds_to_read(path: Path, moment: str, version: int) -> float:
    name = f"{path}@{moment}"
    start = time.perf_counter()
    with open(name, "rb", buffering=0) as file:
        data = file.read(4096)
    elapsed = time.perf_counter() - start
    if data != content(version):
        raise BenchError(f"{name} is not version {version}: it holds {data!r}")
    return elapsed * 1e6


def compare_ends(path: Path, pairs: list[tuple[int, int]], moments: dict[int, str]) -> list[str]:
    oldest, newest = [], []
    for old, new in pairs:
        oldest.append(microseconds_to_read(path, moments[old], old))
        newest.append(microseconds_to_read(path, moments[new], new))
    return [median_with_spread(oldest, 1), median_with_spread(newest, 1), ratio(oldest, newest)]


def measure(settings: Settings, save: Callable[[Path, bytes], None]) -> dict[str, list[str]]:
    current = settings.versions - 1
    count = min(SAMPLES, current // 4)
    if count == 0:
        raise BenchError("comparing the two ends takes at least 5 versions")
    pairs = [(step, current - 1 - step) for step in range(2 * count)]
    by_change, by_count = pairs[0::2], pairs[1::2]
    numbered = {version for pair in by_change for version in pair}
    moments = {version: f"~{current - version}" for pair in by_count for version in pair}

    with yore_bare(settings) as mount:
        path = mount.root / "f"
        for version in range(settings.versions):
            save(path, content(version))
            if version in numbered:
                moments[version] = newest_moment(settings, path)
        return {"f@rN": compare_ends(path, by_change, moments),
                "f@~N": compare_ends(path, by_count, moments)}


def run(settings: Settings) -> None:
    rows = [["saved, read as", "oldest", "newest", "oldest/newest"]]
    for name, save in SAVES.items():
        rows += [[f"{name}, {form}", *cells] for form, cells in measure(settings, save).items()]
    print_table(f"Microseconds to open, read and close one of {settings.versions:,} versions", rows)
