"""Times the workloads on every candidate. The candidates take turns, each on a fresh mount."""
import os
import statistics
import time
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

from bench.candidates import CANDIDATES, Mount
from bench.report import median_with_spread, print_table, ratio
from bench.settings import MIB, Settings
from bench.workloads import WORKLOADS, Site, make_archive


@dataclass
class Samples:
    """One candidate's figures: by job, one for each round."""
    seconds: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    daemon_seconds: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    peak_bytes: int = 0


def take_turn(mount: Mount, archive: Path, samples: Samples) -> None:
    site = Site(mount.root, archive)
    daemon = mount.daemon
    os.sync()  # so that this turn does not pay for the last one's writes
    for workload in WORKLOADS:
        cpu_before = daemon.cpu_seconds() if daemon else 0
        start = time.perf_counter()
        workload(site)
        samples.seconds[workload.__name__].append(time.perf_counter() - start)
        if daemon:
            samples.daemon_seconds[workload.__name__].append(daemon.cpu_seconds() - cpu_before)
    if daemon:
        samples.peak_bytes = max(samples.peak_bytes, daemon.peak_resident_bytes())


def print_times(results: dict[str, Samples], rounds: int) -> None:
    first, *others = results
    pairs = [(name, first) for name in others]
    if "yore" in results:
        pairs += [("yore", name) for name in others if name != "yore"]
    rows = [["job", *results, *(f"{a}/{b}" for a, b in pairs)]]
    for job in results[first].seconds:
        times = {name: samples.seconds[job] for name, samples in results.items()}
        rows.append([job, *(median_with_spread(each, 3) for each in times.values()),
                     *(ratio(times[a], times[b]) for a, b in pairs)])
    print_table(f"Seconds: the median of {rounds}, ± half the interquartile range", rows)


def print_daemons(results: dict[str, Samples]) -> None:
    daemons = {name: samples for name, samples in results.items() if samples.daemon_seconds}
    if not daemons:
        return
    rows = [["job", *daemons]]
    for job in (workload.__name__ for workload in WORKLOADS):
        medians = (statistics.median(each.daemon_seconds[job]) for each in daemons.values())
        rows.append([job, *(f"{median:.2f}" for median in medians)])
    peaks = (f"{each.peak_bytes / MIB:.1f}" for each in daemons.values())
    print_table("The daemon's CPU seconds, and its memory with mapped files",
                [*rows, ["peak resident MiB", *peaks]])


def run(settings: Settings) -> None:
    archive = settings.scratch / "headers.tar"
    make_archive(archive)
    results = {name: Samples() for name in settings.candidates}
    for _ in range(settings.rounds):
        for name, samples in results.items():
            with CANDIDATES[name](settings) as mount:
                take_turn(mount, archive, samples)
    print_times(results, settings.rounds)
    print_daemons(results)
