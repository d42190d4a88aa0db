"""Measures yore against other file systems, in a scratch directory that is removed afterwards."""
import argparse
import importlib
import os
import platform
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from bench.rivals import CANDIDATES
from bench.settings import BenchError, Settings

# Each is a module with a function run(settings).
PARTS = ["jobs", "tools", "andrew", "saves", "reads", "latency", "versions", "memory", "scale",
         "inplace", "history", "space", "backup"]


def positive(text: str) -> int:
    if int(text) < 1:
        raise ValueError(text)
    return int(text)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python3 -m bench", description=__doc__)
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)} (all)")
    add("--yore", type=Path, default="build/yore", help="the binary (%(default)s)")
    add("--scratch", type=Path, default="/var/tmp", help="a directory on the disk (%(default)s)")
    add("--candidates", nargs="+", choices=list(CANDIDATES), default=list(CANDIDATES),
        help="who runs the jobs (all)")
    add("--rounds", type=positive, default=3, help="how often the jobs run (%(default)s)")
    add("--versions", type=positive, default=100_000, help="of the one file (%(default)s)")
    add("--gib", type=positive, default=10, help="written while memory is watched (%(default)s)")
    add("--files", type=positive, default=1_000_000, help="in the largest volume (%(default)s)")
    add("--chart", type=Path, help="an SVG file to draw the ten jobs in")
    arguments = parser.parse_args()
    for part in arguments.parts:
        if part not in PARTS:
            parser.error(f"no part is called {part!r}; choose from {', '.join(PARTS)}")
    return arguments


def describe_machine(scratch: Path) -> str:
    mounts = subprocess.check_output(["findmnt", "-no", "FSTYPE", "-T", scratch], text=True)
    memory_gib = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / (1 << 30)
    return (f"Linux {platform.release()}, {len(os.sched_getaffinity(0))} cores, "
            f"{memory_gib:.0f} GiB of memory; the scratch directory is on {mounts.split()[-1]}")


def main() -> None:
    arguments = parse_arguments()
    # Leaving by an exception lets every mount be undone.
    for number in signal.SIGINT, signal.SIGTERM, signal.SIGHUP:
        signal.signal(number, lambda received, _: sys.exit(128 + received))

    with tempfile.TemporaryDirectory(prefix="yore-bench.", dir=arguments.scratch) as scratch:
        settings = Settings(
            yore=arguments.yore.resolve(), scratch=Path(scratch).resolve(),
            candidates=arguments.candidates, rounds=arguments.rounds,
            versions=arguments.versions, gib=arguments.gib, files=arguments.files,
            chart=arguments.chart)
        print(describe_machine(settings.scratch), flush=True)
        for part in arguments.parts or PARTS:
            importlib.import_module(f"bench.{part}").run(settings)


if __name__ == "__main__":
    try:
        main()
    except (BenchError, OSError, subprocess.SubprocessError) as error:
        sys.exit(f"bench: {error}")
