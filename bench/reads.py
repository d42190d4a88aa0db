"""Reading the past against reading the present, and two readers against one."""
import os
import subprocess
import time
from collections.abc import Sequence
from pathlib import Path

from bench.bare import bare
from bench.report import median_with_spread, print_table, ratio
from bench.settings import MIB, Settings
from bench.workloads import Site, make_archive, read_tree, untar

FILE_MIB = 512


def past_tree(settings: Settings) -> None:
    seconds: dict[str, list[float]] = {"past": [], "present": []}
    with bare(settings) as volume:
        site = Site(volume.root, make_archive(settings.scratch))
        untar(site)
        past = volume.root / f".@{volume.status('moment')}"
        site.shell("rm -r ./*")
        untar(site)
        for _ in range(settings.rounds):
            for name, root in ("past", past), ("present", volume.root):
                volume.chill()
                start = time.perf_counter()
                read_tree(Site(root, site.archive))
                seconds[name].append(time.perf_counter() - start)
    print_table("Seconds to read a tree, cold", [
        ["", *seconds, "ratio"],
        ["yore", *(median_with_spread(each, 3) for each in seconds.values()),
         ratio(*seconds.values())]])


def idle_ticks() -> tuple[int, int]:
    """The machine's idle time, and all its time."""
    ticks = [int(field) for field in Path("/proc/stat").read_text().split()[1:9]]
    return ticks[3] + ticks[4], sum(ticks)


def read_together(paths: Sequence[Path]) -> tuple[float, float]:
    """MiB a second in all, and the share of the cores that was busy. The store stays cached."""
    for path in paths:
        with open(path, "rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    before, start = idle_ticks(), time.perf_counter()
    readers = [subprocess.Popen(["dd", f"if={path}", "of=/dev/null", "bs=1M", "status=none"])
               for path in paths]
    for reader in readers:
        if reader.wait():
            raise subprocess.CalledProcessError(reader.returncode, reader.args)
    elapsed, after = time.perf_counter() - start, idle_ticks()
    return FILE_MIB * len(paths) / elapsed, 1 - (after[0] - before[0]) / (after[1] - before[1])


def two_readers(settings: Settings) -> None:
    with bare(settings) as volume:
        paths = [volume.root / name for name in "ab"]
        for path in paths:
            with open(path, "wb", buffering=0) as file:
                for _ in range(FILE_MIB):
                    file.write(os.urandom(MIB))
                os.fsync(file)
        rounds = [(read_together(paths[:1]), read_together(paths)) for _ in range(settings.rounds)]
    one, two = ([each[count][0] for each in rounds] for count in (0, 1))
    busy = [median_with_spread([100 * each[count][1] for each in rounds], 0) for count in (0, 1)]
    print_table("Readers of different files", [
        ["", "one", "two", "ratio"],
        ["MiB a second", median_with_spread(one, 0), median_with_spread(two, 0), ratio(two, one)],
        ["per cent of the cores busy", *busy, ""]])


def run(settings: Settings) -> None:
    past_tree(settings)
    two_readers(settings)
