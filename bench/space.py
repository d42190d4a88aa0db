"""What packing saves and costs. `python3 -m bench.space [MEASURE…]` runs parts of it alone."""
import argparse
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from bench.bare import Bare, bare
from bench.memory import watch_peak
from bench.report import median_with_spread, print_table, ratio
from bench.settings import GIB, MIB, BenchError, Settings
from bench.space_edits import PATTERNS, Pattern, Saver

EDITS = 100
LONG_HISTORY = 1000
TREE = Path("/usr/include")
FRAGMENTED_SIZE = 128 * MIB
PAGE = 4096


def call(*command: str | Path, cwd: Path | None = None) -> bytes:
    return subprocess.run(command, cwd=cwd, check=True, stdout=subprocess.PIPE).stdout


def bytes_under(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def pack(volume: Bare) -> int:
    """Returns the bytes of the store without its index."""
    volume.call("pack", volume.root)
    return bytes_under(volume.store) - bytes_under(volume.store / "index")


def size_in_rcs_and_git(settings: Settings, pattern: Pattern, seed: int) -> tuple[int, int]:
    with tempfile.TemporaryDirectory(dir=settings.scratch) as name:
        home = Path(name)
        git = ["git", "-c", "user.name=bench", "-c", "user.email=bench@localhost"]
        call(*git, "init", "-q", cwd=home)
        for _ in pattern(Saver(home / "f", False), random.Random(seed), EDITS):
            call("ci", "-q", "-l", "-f", "-t-f", "-m.", "f", cwd=home)
            call(*git, "add", "f", cwd=home)
            call(*git, "commit", "-qm.", cwd=home)
        call(*git, "gc", "-q", "--aggressive", "--prune=now", cwd=home)
        return (home / "f,v").stat().st_size, bytes_under(home / ".git/objects")


def edits(settings: Settings) -> None:
    rows = [["pattern, seed, save", "RCS", "git", "yore", "of the smaller", "in blocks", "index",
             "changes"]]
    for pattern in PATTERNS:
        for seed in range(1, settings.rounds + 1):
            rivals = size_in_rcs_and_git(settings, pattern, seed)
            for by_rename in False, True:
                with bare(settings) as volume:
                    path = volume.root / "f"
                    saves = pattern(Saver(path, by_rename), random.Random(seed), EDITS)
                    contents = [path.read_bytes() for _ in saves]
                    size = pack(volume)
                    volume.remount()
                    if contents[:-1] != [Path(f"{path}@~{back}").read_bytes()
                                         for back in range(EDITS, 0, -1)]:
                        raise BenchError("a version did not read back")
                    status = {key: volume.status(key)
                              for key in ("store_bytes", "index_bytes", "moment")}
                rows.append([
                    f"{pattern.__name__}, {seed}, {'by rename' if by_rename else 'in place'}",
                    *(f"{figure:,}" for figure in (*rivals, size)), f"{size / min(rivals):.2f}",
                    f"{int(status['store_bytes']):,}", f"{int(status['index_bytes']):,}",
                    status["moment"][1:]])
    print_table(f"Bytes to keep {EDITS + 1} versions", rows)


def second_copy(settings: Settings) -> None:
    rows = [["", "one copy", "two", "added"]]
    for label, pack_between in ("packed one by one", True), ("packed together", False):
        with bare(settings) as volume:
            call("cp", "-a", TREE, volume.root / "first")
            if pack_between:
                one = pack(volume)
            call("cp", "-a", TREE, volume.root / "second")
            two = pack(volume)
            call("diff", "-r", "--no-dereference", TREE, volume.root / "second")
        rows.append([label, f"{one:,}", f"{two:,}", f"{two / one - 1:.1%}"])
    print_table(f"Bytes for copies of {TREE}, which has {bytes_under(TREE):,}", rows)


def write_random(path: Path, size: int) -> None:
    with path.open("wb") as file:
        for _ in range(size // MIB):
            file.write(os.urandom(MIB))


def insertion(settings: Settings) -> None:
    with bare(settings) as volume:
        old, new = volume.root / "f", volume.root / "f.tmp"
        write_random(old, GIB)
        before = pack(volume)
        with old.open("rb") as source, new.open("wb") as target:
            target.write(b"!")
            shutil.copyfileobj(source, target, 128 * 1024)
        new.replace(old)
        after = pack(volume)
        with old.open("rb") as current, open(f"{old}@~1", "rb") as previous:
            current.read(1)
            if any(current.read(MIB) != previous.read(MIB) for _ in range(GIB // MIB)):
                raise BenchError("the two versions did not read back")
    print_table("Bytes after inserting one at the front of 1 GiB", [
        ["", "before", "after", "added"],
        ["yore", f"{before:,}", f"{after:,}", f"{after - before:,}"]])


def milliseconds_to_read(volume: Bare, name: str) -> float:
    volume.remount()
    buffer = bytearray(MIB)
    start = time.perf_counter()
    with open(volume.root / name, "rb", buffering=0) as file:
        while file.readinto(buffer):
            pass
    return (time.perf_counter() - start) * 1000


def compare_reads(settings: Settings, volume: Bare, name: str, baseline: str) -> list[str]:
    pairs = [(milliseconds_to_read(volume, name), milliseconds_to_read(volume, baseline))
             for _ in range(3 * settings.rounds)]
    times, base_times = zip(*pairs)
    return [median_with_spread(times, 1), median_with_spread(base_times, 1),
            ratio(times, base_times)]


def oldest(settings: Settings) -> None:
    rows = [["", "oldest", "newest", "oldest/newest"]]
    for pattern in PATTERNS:
        with bare(settings) as volume:
            for _ in pattern(Saver(volume.root / "f", False), random.Random(1), LONG_HISTORY - 1):
                pass
            pack(volume)
            rows.append([pattern.__name__,
                         *compare_reads(settings, volume, f"f@~{LONG_HISTORY - 1}", "f")])
    print_table(f"Milliseconds to read one of {LONG_HISTORY:,} packed versions", rows)


def fragmented(settings: Settings) -> None:
    rows = [["pages overwritten, fresh file", "fragmented", "fresh", "fragmented/fresh"]]
    pages = FRAGMENTED_SIZE // PAGE
    for count in pages // 10, pages:
        with bare(settings) as volume:
            write_random(volume.root / "fresh", FRAGMENTED_SIZE)
            pack(volume)
            write_random(volume.root / "fragmented", FRAGMENTED_SIZE)
            with open(volume.root / "fragmented", "r+b", buffering=0) as file:
                for page in random.Random(1).sample(range(pages), count):
                    os.pwrite(file.fileno(), os.urandom(PAGE), page * PAGE)
            pack(volume)
            write_random(volume.root / "logged", FRAGMENTED_SIZE)
            for label, fresh in ("packed", "fresh"), ("in the log", "logged"):
                rows.append([f"{count / pages:.0%}, {label}",
                             *compare_reads(settings, volume, "fragmented", fresh)])
    print_table(f"Milliseconds to read a packed file of {FRAGMENTED_SIZE // MIB} MiB", rows)


def pack_watched(volume: Bare) -> list[float]:
    """Seconds, processor seconds, and the daemon's peak of anonymous MiB."""
    daemon = volume.daemon()
    finished = threading.Event()
    with ThreadPoolExecutor(1) as watcher:
        peak = watcher.submit(watch_peak, daemon, finished)
        start, used = time.perf_counter(), daemon.cpu_seconds()
        try:
            pack(volume)
        finally:
            finished.set()
        return [time.perf_counter() - start, daemon.cpu_seconds() - used, peak.result() / MIB]


def write_large_files(root: Path, scale: int) -> None:
    """Each MiB is half noise and half text, and like no other."""
    for number in range(scale):
        with open(root / f"f{number}", "wb") as file:
            for _ in range(192):
                file.write(os.urandom(MIB // 2) + os.urandom(MIB // 4).hex().encode())


def write_small_pieces(root: Path, scale: int) -> None:
    with open(root / "f", "wb", buffering=0) as file:
        for number in range(scale * 100_000):
            file.write(b"%099d\n" % number)


def scaling(settings: Settings) -> None:
    rows = [["", "seconds", "CPU seconds", "peak MiB", "written for one more byte"]]
    for label, write in ("192 MiB", write_large_files), ("100,000 writes", write_small_pieces):
        for scale in 1, 10:
            with bare(settings) as volume:
                write(volume.root, scale)
                figures = pack_watched(volume)
                old = set((volume.store / "packs").glob("*-*"))
                (volume.root / "one").write_bytes(b"1")
                pack(volume)
                new = set((volume.store / "packs").glob("*-*")) - old
                rows.append([f"{scale} × {label}", *(f"{figure:.1f}" for figure in figures),
                             f"{sum(path.stat().st_size for path in new):,}"])
    print_table("Packing more and more", rows)


MEASURES: dict[str, Callable[[Settings], None]] = {
    measure.__name__: measure
    for measure in (edits, second_copy, insertion, oldest, fragmented, scaling)}


def run(settings: Settings) -> None:
    for measure in MEASURES.values():
        measure(settings)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python3 -m bench.space", description=__doc__)
    parser.add_argument("measures", nargs="+", choices=list(MEASURES))
    parser.add_argument("--yore", type=Path, default="build/yore")
    parser.add_argument("--scratch", type=Path, default="/var/tmp")
    parser.add_argument("--rounds", type=int, default=3, help="seeds, and a third of the reads")
    arguments = parser.parse_args()
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # so as to unmount
    with tempfile.TemporaryDirectory(prefix="yore-bench.", dir=arguments.scratch) as scratch:
        settings = Settings(arguments.yore.resolve(), Path(scratch), [], arguments.rounds, 0, 0)
        for name in arguments.measures:
            MEASURES[name](settings)


if __name__ == "__main__":
    main()
