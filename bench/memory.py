"""Watches the daemon's own memory while it takes many gigabytes of distinct data."""
import os
import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from bench.candidates import yore_bare
from bench.process import Process
from bench.report import print_table
from bench.settings import GIB, MIB, BenchError, Settings

SAMPLE_SECONDS = 0.01


def watch_peak(daemon: Process, finished: threading.Event) -> int:
    peak = daemon.anonymous_bytes()
    while not finished.wait(SAMPLE_SECONDS):
        peak = max(peak, daemon.anonymous_bytes())
    return peak


def write_gibibyte(path: Path) -> None:
    with open(path, "wb", buffering=0) as file:
        for _ in range(GIB // MIB):
            file.write(os.urandom(MIB))
        os.fsync(file)


def run(settings: Settings) -> None:
    needed = settings.gib + 2
    if shutil.disk_usage(settings.scratch).free < needed * GIB:
        raise BenchError(f"this part needs {needed} GiB of free space; see --scratch and --gib")

    finished = threading.Event()
    with yore_bare(settings) as mount, ThreadPoolExecutor(1) as watcher:
        assert mount.daemon
        start = time.perf_counter()
        try:
            peak = watcher.submit(watch_peak, mount.daemon, finished)
            for number in range(settings.gib):
                write_gibibyte(mount.root / f"data{number}")
        finally:
            finished.set()
        print_table(f"The daemon while it takes {settings.gib} GiB of random data", [
            ["", "yore"],
            ["peak anonymous MiB", f"{peak.result() / MIB:.1f}"],
            ["peak resident MiB", f"{mount.daemon.peak_resident_bytes() / MIB:.1f}"],
            ["CPU seconds", f"{mount.daemon.cpu_seconds():.1f}"],
            ["seconds, with making the data", f"{time.perf_counter() - start:.1f}"],
        ])
