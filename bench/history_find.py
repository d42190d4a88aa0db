"""Shows that `yore log` and `yore diff` cost what changed, not the size of the tree."""
import subprocess
import time
from pathlib import Path

from bench.candidates import yore_bare
from bench.report import median_with_spread, print_table, ratio
from bench.settings import BenchError, Settings

SIZES = (10_000, 100_000)
PER_DIRECTORY = 100
SAMPLES = 15
VERSIONS = 20
EDITED = 10


def fill(root: Path, count: int) -> None:
    for number in range(count):
        directory = root / f"d{number // PER_DIRECTORY}"
        if number % PER_DIRECTORY == 0:
            directory.mkdir()
        (directory / f"f{number}").write_text(f"{number}\n")


def save_versions(path: Path, count: int) -> None:
    for version in range(count):
        path.write_text(f"{version}\n")


def milliseconds(command: list[str | Path], lines: int) -> float:
    start = time.perf_counter()
    output = subprocess.check_output(command)
    elapsed = time.perf_counter() - start
    if len(output.splitlines()) != lines:
        raise BenchError(f"{command} did not print {lines} lines: {output[:500]!r}")
    return elapsed * 1e3


def prepare(root: Path) -> None:
    """Comes before the tree is filled, so that all of the tree's changes lie within its history."""
    (root / "find-bench").mkdir()
    save_versions(root / "find-bench/file", VERSIONS // 2)


def measure(settings: Settings, root: Path) -> dict[str, list[float]]:
    """Milliseconds for each command, on any mount. Its own files go in find-bench."""
    home = root / "find-bench"
    if not home.exists():
        prepare(root)
    save_versions(home / "file", VERSIONS // 2)
    edited = [home / f"edited{number}" for number in range(EDITED)]
    for path in edited:
        path.write_text("old\n")
    since = subprocess.check_output([settings.yore, "log", "-n1", home], text=True).split()[0]
    for path in edited:
        path.write_text("new\n")

    commands: dict[str, tuple[list[str | Path], int]] = {
        f"log FILE, {VERSIONS} versions": (["log", home / "file"], VERSIONS),
        "log of a small directory": (["log", home], 1 + VERSIONS + 2 * EDITED),
        "log -n 20 of the volume": (["log", "-n20", root], 20),
        "diff FILE": (["diff", "--since", f"~{VERSIONS - 1}", home / "file"], 6),
        f"diff of the volume, {EDITED} edits": (["diff", "--since", since, root], 6 * EDITED),
        "the same with --summary": (["diff", "--summary", "--since", since, root], EDITED),
    }
    return {label: [milliseconds([settings.yore, *words], lines) for _ in range(SAMPLES)]
            for label, (words, lines) in commands.items()}


def measure_size(settings: Settings, count: int) -> dict[str, list[float]]:
    with yore_bare(settings) as mount:
        prepare(mount.root)
        fill(mount.root, count)
        return measure(settings, mount.root)


def run(settings: Settings) -> None:
    small, large = (measure_size(settings, count) for count in SIZES)
    rows = [["", *(f"{count:,} files" for count in SIZES), "ratio"]]
    rows += [[label, median_with_spread(small[label], 1), median_with_spread(large[label], 1),
              ratio(large[label], small[label])] for label in small]
    print_table("Milliseconds to find the past, with the start of the command", rows)
