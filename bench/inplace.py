"""What the plain copy costs: reading a tree in, mounting it again, and following the ten jobs."""
import os
import random
import shutil
import subprocess
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

from bench.candidates import CANDIDATES
from bench.contest import Samples, take_turn
from bench.report import median_with_spread, print_table, ratio
from bench.settings import MIB, Settings
from bench.workloads import WORKLOADS, make_archive

FILES_IN_DIRECTORY = 50
LARGE_FILE_MIB = 64
Seconds = dict[str, list[float]]


def make_small_files(root: Path, count: int) -> None:
    generator = random.Random(1)
    for number in range(count):
        group = number // FILES_IN_DIRECTORY
        directory = root / f"{group // FILES_IN_DIRECTORY}" / f"{group}"
        if number % FILES_IN_DIRECTORY == 0:
            directory.mkdir(parents=True)
        (directory / f"file-{number}").write_bytes(generator.randbytes(generator.randrange(8192)))


def make_large_files(root: Path, count: int) -> None:
    for number in range(count):
        (root / f"{number}").write_bytes(os.urandom(LARGE_FILE_MIB * MIB))


def timed(*command: str | Path) -> float:
    start = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def time_mount(settings: Settings, tree: Path) -> tuple[float, float]:
    """The seconds until it is mounted, and those of unmounting."""
    mounting = timed(settings.yore, "mount", tree)
    return mounting, timed(settings.yore, "unmount", tree)


def measure_tree(settings: Settings, make: Callable[[Path, int], None], count: int) -> Seconds:
    """The originals are in the page cache for every contestant."""
    seconds: Seconds = defaultdict(list)
    with tempfile.TemporaryDirectory(dir=settings.scratch) as home:
        tree, copy = Path(home, "tree"), Path(home, "copy")
        tree.mkdir()
        make(tree, count)
        for _ in range(settings.rounds):
            os.sync()
            seconds["cp"].append(timed("sh", "-c", 'cp -a "$0" "$1" && sync', tree, copy))
            shutil.rmtree(copy)
            seconds["find"].append(timed("find", tree, "-ls"))
            os.sync()
            # With the unmounting, so that the index is written too.
            seconds["first"].append(sum(time_mount(settings, tree)))
            seconds["again"].append(time_mount(settings, tree)[0])
            shutil.rmtree(tree / ".yore")
    return seconds


def row(label: str, ours: list[float], theirs: list[float]) -> list[str]:
    return [label, median_with_spread(ours, 3), median_with_spread(theirs, 3), ratio(ours, theirs)]


def measure_mounting(settings: Settings) -> None:
    count = max(1, settings.files // 10)
    small = measure_tree(settings, make_small_files, count)
    large = measure_tree(settings, make_large_files, settings.gib)
    print_table(f"Seconds to read a directory in: the median of {settings.rounds}", [
        ["tree", "yore mount", "cp -a and sync", "ratio"],
        row(f"{count} small files", small["first"], small["cp"]),
        row(f"{settings.gib} files of {LARGE_FILE_MIB} MiB", large["first"], large["cp"])])
    print_table("Seconds to mount it again, unchanged", [
        ["tree", "yore mount", "find -ls", "ratio"],
        row(f"{count} small files", small["again"], small["find"])])


def measure_following(settings: Settings) -> None:
    archive = make_archive(settings.scratch)
    in_place, bare = Samples(), Samples()
    for _ in range(settings.rounds):
        for name, samples in ("inplace", in_place), ("yore", bare):
            with CANDIDATES[name](settings) as mount:
                take_turn(mount, WORKLOADS, archive, samples)
    print_table("Seconds for the jobs", [
        ["job", "with the plain copy", "--bare", "ratio"],
        *(row(job, seconds, bare.seconds[job]) for job, seconds in in_place.seconds.items())])


def run(settings: Settings) -> None:
    measure_mounting(settings)
    measure_following(settings)
