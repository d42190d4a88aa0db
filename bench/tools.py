"""Three standard benchmarks, each with a fixed amount of work."""
import os
import re
import subprocess

from bench.contest import contest
from bench.settings import BenchError, Settings
from bench.workloads import Site

FIO = "fio --name=job --size=128m --fallocate=none --refill_buffers --end_fsync=1"


def bonnie(site: Site) -> None:
    """Block writes, rewrites, reads and seeks on 256 MiB, then twice 4,096 small files."""
    site.shell(f"bonnie++ -q -f -d . -s 256 -r 128 -n 4 -z 1 -u {os.getuid()} 2>/dev/null")


def fio_write(site: Site) -> None:
    site.shell(f"{FIO} --rw=write --bs=128k")


def fio_random_read(site: Site) -> None:
    site.shell(f"{FIO} --rw=randread --bs=4k --io_size=32m")


def fio_random_mixed(site: Site) -> None:
    site.shell(f"{FIO} --rw=randrw --bs=4k --io_size=32m")


def dbench_per_100_mb(site: Site) -> float:
    """It runs for a set time, with two clients, so the figure is the inverse of its throughput."""
    output = subprocess.check_output(["dbench", "-D", site.directory, "-t", "3", "2"], text=True)
    throughput = re.search(r"Throughput ([\d.]+) MB/sec", output)
    if not throughput:
        raise BenchError(f"dbench gave no throughput:\n{output[-500:]}")
    return 100 / float(throughput[1])


def run(settings: Settings) -> None:
    contest(settings, [bonnie, fio_write, fio_random_read, fio_random_mixed, dbench_per_100_mb],
            settings.scratch)
