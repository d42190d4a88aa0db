"""Times workloads on every candidate. The candidates take turns, each on a fresh mount."""
import os
import statistics
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from bench.candidates import Mount
from bench.report import median_with_spread, print_table, ratio
from bench.rivals import CANDIDATES
from bench.settings import MIB, Settings
from bench.workloads import Site, Workload


@dataclass
class Samples:
    """One candidate's figures: by job, one for each round."""
    seconds: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    daemon_seconds: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    peak_bytes: int = 0


Results = dict[str, Samples]


def take_turn(mount: Mount, workloads: Sequence[Workload], archive: Path, samples: Samples) -> None:
    site = Site(mount.root, archive)
    daemon = mount.daemon
    os.sync()  # so that this turn does not pay for the last one's writes
    for workload in workloads:
        cpu_before = daemon.cpu_seconds() if daemon else 0
        start = time.perf_counter()
        own_figure = workload(site)
        samples.seconds[workload.__name__].append(own_figure or time.perf_counter() - start)
        if daemon:
            samples.daemon_seconds[workload.__name__].append(daemon.cpu_seconds() - cpu_before)
    if daemon:
        samples.peak_bytes = max(samples.peak_bytes, daemon.peak_resident_bytes())


def print_times(results: Results, rounds: int) -> None:
    jobs = list(next(iter(results.values())).seconds)
    print_table(f"Seconds: the median of {rounds}, ± half the interquartile range", [
        ["job", *results],
        *([job, *(median_with_spread(each.seconds[job], 3) for each in results.values())]
          for job in jobs)])
    if "yore" in results:
        others = [name for name in results if name != "yore"]
        print_table("The time of yore --bare, as a multiple of each other's", [
            ["job", *others],
            *([job, *(ratio(results["yore"].seconds[job], results[name].seconds[job])
                      for name in others)] for job in jobs)])


def print_daemons(results: Results) -> None:
    daemons = {name: samples for name, samples in results.items() if samples.daemon_seconds}
    if not daemons:
        return
    rows = [["job", *daemons]]
    for job in next(iter(daemons.values())).daemon_seconds:
        medians = (statistics.median(each.daemon_seconds[job]) for each in daemons.values())
        rows.append([job, *(f"{median:.2f}" for median in medians)])
    peaks = (f"{each.peak_bytes / MIB:.1f}" for each in daemons.values())
    print_table("The daemon's CPU seconds, and its memory with mapped files",
                [*rows, ["peak resident MiB", *peaks]])


def contest(settings: Settings, workloads: Sequence[Workload], archive: Path) -> Results:
    results = {name: Samples() for name in settings.candidates}
    for _ in range(settings.rounds):
        for name, samples in results.items():
            with CANDIDATES[name](settings) as mount:
                take_turn(mount, workloads, archive, samples)
    print_times(results, settings.rounds)
    print_daemons(results)
    return results
