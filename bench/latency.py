"""What a request costs at least, and a small write while something slow goes on beside it."""
import os
import statistics
import subprocess
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from bench.bare import bare
from bench.report import print_table
from bench.settings import Settings
from bench.workloads import Site, make_archive, untar

PAUSE_SECONDS = 0.001
TREES = 4
CALLS = 20_000


def median_microseconds(call: Callable[[], object]) -> str:
    seconds = []
    for _ in range(CALLS):
        start = time.perf_counter()
        call()
        seconds.append(time.perf_counter() - start)
    return f"{statistics.median(seconds) * 1e6:.1f}"


def ask_for_label(fd: int) -> None:
    """yore refuses this without looking anything up."""
    with suppress(OSError):
        os.getxattr(fd, "security.selinux")


def back_to_back(path: Path) -> list[str]:
    with open(path, "ab", buffering=0) as file:
        return [median_microseconds(lambda: ask_for_label(file.fileno())),
                median_microseconds(lambda: file.write(bytes(100)))]


def floor(settings: Settings) -> None:
    with bare(settings) as volume:
        print_table("Median microseconds for calls in a row", [
            ["", "a question that needs no work", "a 100-byte append"],
            ["ext4", *back_to_back(volume.store.parent / "probe")],
            ["yore", *back_to_back(volume.root / "probe")]])


def sample_during(command: Sequence[str | Path], probe: Path) -> list[str]:
    microseconds: list[float] = []
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as slow, \
            open(probe, "ab", buffering=0) as file:
        while slow.poll() is None or len(microseconds) < 2:
            start = time.perf_counter()
            file.write(os.urandom(100))
            microseconds.append((time.perf_counter() - start) * 1e6)
            time.sleep(PAUSE_SECONDS)
    if slow.returncode:
        raise subprocess.CalledProcessError(slow.returncode, command)
    cuts = statistics.quantiles(microseconds, n=100, method="inclusive")
    figures = len(microseconds), cuts[49], cuts[98], max(microseconds)
    return [f"{figure:.0f}" for figure in figures]


def run(settings: Settings) -> None:
    floor(settings)
    with bare(settings) as volume:
        for number in range(TREES):
            (volume.root / f"tree{number}").mkdir()
            untar(Site(volume.root / f"tree{number}", make_archive(settings.scratch)))
        commands: dict[str, Sequence[str | Path]] = {
            "nothing": ["sleep", "2"],
            "yore log --grep": [settings.yore, "log", "--grep", "define", volume.root],
            "yore pack": [settings.yore, "pack", volume.root],
            "4 MiB and fsync, 100 times": ["dd", "if=/dev/urandom", f"of={volume.root}/big",
                                           "bs=4M", "count=100", "oflag=sync", "status=none"],
        }
        rows = [[name, *sample_during(command, volume.root / "probe")]
                for name, command in commands.items()]
    print_table("Microseconds for a 100-byte append",
                [["during", "samples", "median", "p99", "worst"], *rows])
