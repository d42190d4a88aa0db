"""Costs in one volume at a tenth of its size and at all of it, with ten changes a file."""
import os
import random
import statistics
import time
from collections.abc import Callable
from pathlib import Path

from bench.bare import Bare, bare
from bench.report import print_table
from bench.settings import MIB, Settings

PER_DIRECTORY = 500
WRITES_PER_FILE = 9
SAMPLES = 3000
TAIL = 20_000  # changes that recovery has to replay
IDLE_SECONDS = 5


def name_of(number: int) -> str:
    """Every tenth file is in one wide directory."""
    folder = "wide" if number % 10 == 0 else f"d{number // PER_DIRECTORY}"
    return f"{folder}/f{number}"


def fill(root: Path, numbers: range) -> None:
    (root / "wide").mkdir(exist_ok=True)
    for number in numbers:
        if number % PER_DIRECTORY == 0:
            (root / name_of(number + 1)).parent.mkdir()
        fd = os.open(f"{root}/{name_of(number)}", os.O_WRONLY | os.O_CREAT)
        for _ in range(WRITES_PER_FILE):
            os.write(fd, b"%015d\n" % number)
        os.close(fd)


def read(path: str) -> None:
    with open(path, "rb", buffering=0) as file:
        file.read(4096)


def append(path: str) -> None:
    with open(path, "ab", buffering=0) as file:
        file.write(b"more\n")


OPERATIONS: dict[str, Callable[[str], object]] = {
    "stat": os.stat,
    "read": read,
    "read @~1": lambda path: read(f"{path}@~1"),
    "append": append,
    "create": lambda path: append(f"{path}.new"),
    "rename": lambda path: os.rename(f"{path}.new", f"{path}.old"),
    "unlink": lambda path: os.unlink(f"{path}.old"),
}


def time_operations(volume: Bare, numbers: list[int]) -> dict[str, float]:
    """Each on files that the kernel has not seen since mounting, in directories that it has."""
    paths = [f"{volume.root}/{name_of(number)}" for number in numbers]
    for path in paths:
        append(path)
    figures = {}
    for name, operation in OPERATIONS.items():
        volume.remount()
        for path in paths:
            os.stat(os.path.dirname(path))
        seconds = []
        for path in paths:
            start = time.perf_counter()
            operation(path)
            seconds.append(time.perf_counter() - start)
        figures[name] = statistics.median(seconds) * 1e6
    return figures


def mount_milliseconds(volume: Bare) -> float:
    seconds = []
    for _ in range(9):
        volume.unmount()
        seconds.append(volume.mount())
    return statistics.median(seconds) * 1e3


def recovery_milliseconds(volume: Bare) -> float:
    with open(volume.root / "tail", "ab", buffering=0) as file:
        for number in range(TAIL):
            file.write(b"%015d\n" % number)
    volume.kill()
    return volume.mount() * 1e3


def measure(volume: Bare, files: int) -> dict[str, float]:
    figures = {"daemon's own MiB, after filling": volume.daemon().anonymous_bytes() / MIB}
    chance = random.Random(files)
    groups = {"µs": [n for n in range(files) if n % 10], "µs, wide directory": range(0, files, 10)}
    for label, numbers in groups.items():
        sample = chance.sample(numbers, min(SAMPLES, len(numbers)))
        for name, value in time_operations(volume, sample).items():
            figures[f"{name}, {label}"] = value
    start = time.perf_counter()
    entries = len(os.listdir(volume.root / "wide"))
    figures["list, µs an entry"] = (time.perf_counter() - start) * 1e6 / entries
    figures["mount, ms"] = mount_milliseconds(volume)
    figures[f"recovery of {TAIL:,} changes, ms"] = recovery_milliseconds(volume)
    changes = int(volume.status("moment")[1:])
    figures["index bytes a change"] = int(volume.status("index_bytes")) / changes
    return figures


def idle(settings: Settings) -> None:
    with bare(settings) as volume:
        empty = mount_milliseconds(volume)
        fill(volume.root, range(PER_DIRECTORY))
        daemon = volume.daemon()
        time.sleep(2 * IDLE_SECONDS)
        before = daemon.activity()
        time.sleep(IDLE_SECONDS)
        wakes, writes = (after - earlier for after, earlier in zip(daemon.activity(), before))
    print_table("A small volume", [
        ["", "yore"], ["mount while empty, ms", f"{empty:.1f}"],
        [f"wake-ups in {IDLE_SECONDS} idle seconds", str(wakes)],
        ["write calls in them", str(writes)]])


def run(settings: Settings) -> None:
    small = settings.files // 10 // PER_DIRECTORY * PER_DIRECTORY
    with bare(settings) as volume:
        fill(volume.root, range(small))
        first = measure(volume, small)
        fill(volume.root, range(small, settings.files))
        second = measure(volume, settings.files)
    print_table("By the number of files", [
        ["", f"{small:,}", f"{settings.files:,}", "ratio"],
        *([name, f"{value:.1f}", f"{second[name]:.1f}", f"{second[name] / value:.2f}"]
          for name, value in first.items())])
    idle(settings)
