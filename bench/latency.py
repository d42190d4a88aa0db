"""How long a small write takes while something slow goes on beside it."""
import os
import statistics
import subprocess
import time
from collections.abc import Sequence
from pathlib import Path

from bench.bare import bare
from bench.report import print_table
from bench.settings import Settings
from bench.workloads import Site, make_archive, untar

PAUSE_SECONDS = 0.001
TREES = 4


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
