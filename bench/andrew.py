"""The five phases of the Andrew benchmark, and repeated rebuilds, on yore's own source."""
import time
from pathlib import Path

from bench.contest import contest
from bench.report import median_with_spread, print_table, ratio
from bench.rivals import CANDIDATES
from bench.settings import Settings
from bench.workloads import Site

SOURCE = Path(__file__).resolve().parents[1] / "src"
REBUILDS = 20


def build(site: Site, folders: str) -> None:
    site.shell("cd src && make -s -j2 -f /dev/null CFLAGS='-O1 -D_GNU_SOURCE -I.' "
               f"$(find {folders} -name '*.c' | sed 's/c$/o/') && ar rcs all.a */*.o")


def make_directories(site: Site) -> None:
    site.shell('(cd "$1/.." && find src -type d) | xargs mkdir', site.archive)


def copy(site: Site) -> None:
    site.shell('cp -r "$1" .', site.archive)


def stat(site: Site) -> None:
    site.shell("find src -ls")


def read(site: Site) -> None:
    site.shell("find src -type f -exec cat {} + | wc")


def compile_phase(site: Site) -> None:
    build(site, "base volume")


def rebuild_seconds(site: Site) -> float:
    start = time.perf_counter()
    site.shell("rm -f src/all.a src/*/*.o")
    build(site, "base")
    return time.perf_counter() - start


def rebuilds(settings: Settings) -> None:
    first, last = [], []
    for _ in range(settings.rounds):
        with CANDIDATES["yore"](settings) as mount:
            site = Site(mount.root, SOURCE)
            copy(site)
            build(site, "base")
            seconds = [rebuild_seconds(site) for _ in range(REBUILDS)]
        first.append(seconds[0])
        last.append(seconds[-1])
    print_table("Seconds to rebuild one tree", [
        ["", "first", f"{REBUILDS}th", "ratio"],
        ["yore", median_with_spread(first, 3), median_with_spread(last, 3), ratio(last, first)]])


def run(settings: Settings) -> None:
    contest(settings, [make_directories, copy, stat, read, compile_phase], SOURCE)
    rebuilds(settings)
