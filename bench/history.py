"""Shows that snapshots and clones cost nothing, and undo and merge only what changed."""
import itertools
import json
import os
import shutil
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from bench import history_find, rivals
from bench.candidates import yore_bare
from bench.history_find import EDITED, PER_DIRECTORY, SAMPLES, SIZES, fill
from bench.report import median_with_spread, print_table, ratio
from bench.settings import BenchError, Settings

SNAPSHOTS = 10_000
CLONES = 100
WORK_FILES = 2_000
COMMAND_PAUSE_SECONDS = 3.1

Samples = dict[str, list[float]]


def milliseconds(*command: str | Path) -> float:
    start = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return (time.perf_counter() - start) * 1e3


def expect(path: Path, text: str) -> None:
    if path.read_text() != text:
        raise BenchError(f"{path} does not hold {text!r}")


def edit(root: Path, text: str) -> None:
    """Writes to some files, as a command of its own."""
    script = f'for n in $(seq 0 {EDITED - 1}); do printf %s "$1" > d0/f$n; done'
    subprocess.run(["sh", "-ec", script, "sh", text], cwd=root, check=True, start_new_session=True)


def settle(root: Path) -> None:
    """Leaves nothing unwritten but one edit, so that no sample pays for the filling."""
    folder = os.open(root, os.O_RDONLY)
    os.fsync(folder)
    os.close(folder)
    edit(root, "edited")


@contextmanager
def btrfs(settings: Settings) -> Iterator[Path]:
    """A new subvolume, on a loop device over the scratch directory."""
    with rivals.btrfs(settings) as mount:
        subprocess.run(["btrfs", "-q", "subvolume", "create", mount.root / "tree"], check=True)
        yield mount.root / "tree"


def sample_btrfs(root: Path, turn: int) -> dict[str, float]:
    settle(root)
    return {"btrfs snapshot": milliseconds("btrfs", "subvolume", "snapshot", root,
                                           root.with_name(f"snapshot{turn}"))}


def sample_yore(settings: Settings, root: Path, turn: int) -> dict[str, float]:
    yore, name, times = settings.yore, f"clone{turn}", {}
    settle(root)
    times["snapshot"] = milliseconds(yore, "snapshot", root)
    settle(root)
    times["clone"] = milliseconds(yore, "clone", name, root)

    edit(root / ".yore/clones" / name, name)
    times[f"merge of {EDITED} edits"] = milliseconds(yore, "merge", name, root)
    expect(root / "d0/f0", name)
    edit(root, "mistake")
    times[f"undo of {EDITED} edits"] = milliseconds(yore, "undo", root)
    expect(root / "d0/f0", name)
    subprocess.run(["rm", "-r", root / "d1"], check=True, start_new_session=True)
    times[f"undo of rm -r, {PER_DIRECTORY} files"] = milliseconds(yore, "undo", root)
    expect(root / f"d1/f{PER_DIRECTORY}", f"{PER_DIRECTORY}\n")
    times["restore FILE"] = milliseconds(yore, "restore", root / "d0/f0")
    expect(root / "d0/f0", "mistake")
    return times


def sample_whole(settings: Settings, root: Path, count: int) -> float:
    """Microseconds a file, to bring back a whole tree."""
    subprocess.run(["rm", "-r", *root.glob("d*")], check=True, start_new_session=True)
    elapsed = milliseconds(settings.yore, "undo", root)
    expect(root / f"d{(count - 1) // PER_DIRECTORY}/f{count - 1}", f"{count - 1}\n")
    return elapsed * 1e3 / count


def compare_sizes(settings: Settings) -> None:
    """The sizes take turns, so that a busy moment of the machine hits both."""
    samples: list[Samples] = [{} for _ in SIZES]
    with ExitStack() as stack:
        roots = [stack.enter_context(yore_bare(settings)).root for _ in SIZES]
        rivals = [stack.enter_context(btrfs(settings)) for _ in SIZES]
        for root, rival, count in zip(roots, rivals, SIZES):
            history_find.prepare(root)
            fill(root, count)
            fill(rival, count)
        os.sync()
        # To find where a command starts, undo reads all changes of the pause before it.
        time.sleep(COMMAND_PAUSE_SECONDS)
        for turn, size in itertools.product(range(SAMPLES), range(len(SIZES))):
            times = sample_btrfs(rivals[size], turn) | sample_yore(settings, roots[size], turn)
            for label, elapsed in times.items():
                samples[size].setdefault(label, []).append(elapsed)
        for found, root in zip(samples, roots):
            found.update(history_find.measure(settings, root))
        for found, root, count in zip(samples, roots, SIZES):
            found["undo of rm -r of all, µs a file"] = [sample_whole(settings, root, count)]

    small, large = samples
    rival_times = large["btrfs snapshot"]
    rows = [["", *(f"{count:,} files" for count in SIZES), "ratio", "to btrfs"]]
    rows += [[label, median_with_spread(small[label], 1), median_with_spread(large[label], 1),
              ratio(large[label], small[label]),
              ratio(large[label], rival_times) if label in ("snapshot", "clone") else ""]
             for label in small]
    print_table("Milliseconds to use history, with the start of the command", rows)


def add_labels(settings: Settings, root: Path, labelled: bool) -> None:
    """Both volumes get the same writes, one before each snapshot."""
    for number in range(SNAPSHOTS):
        (root / f"d{number % WORK_FILES // PER_DIRECTORY}/f{number % WORK_FILES}").write_text("x")
        if labelled:
            milliseconds(settings.yore, "snapshot", root)
        if labelled and number % (SNAPSHOTS // CLONES) == 0:
            milliseconds(settings.yore, "clone", f"clone{number}", root)
            edit(root / f".yore/clones/clone{number}", "cloned")
    listed = subprocess.check_output([settings.yore, "snapshot", "--list", "--json", root])
    if len({json.loads(row)["snapshot"] for row in listed.splitlines()}) != SNAPSHOTS * labelled:
        raise BenchError("snapshots are missing")


def work(root: Path) -> float:
    """Seconds to overwrite the files that the snapshots hold, and to make, read and remove more."""
    start = time.perf_counter()
    for path in root.glob("d*/f*"):
        path.write_text("again")
    (root / "work").mkdir()
    fill(root / "work", WORK_FILES)
    for path in root.glob("work/*/*"):
        path.read_bytes()
    shutil.rmtree(root / "work")
    return time.perf_counter() - start


def compare_labels(settings: Settings) -> None:
    with yore_bare(settings) as bare, yore_bare(settings) as labelled:
        for mount in (bare, labelled):
            fill(mount.root, WORK_FILES)
            add_labels(settings, mount.root, mount is labelled)
        turns = [(work(bare.root), work(labelled.root)) for _ in range(3 * settings.rounds)]
    without, among = zip(*turns)
    print_table("Seconds of ordinary work", [
        ["", "none", f"{SNAPSHOTS:,} snapshots, {CLONES} clones", "ratio"],
        ["overwrite, create, read, remove", median_with_spread(without, 2),
         median_with_spread(among, 2), ratio(among, without)]])


def run(settings: Settings) -> None:
    compare_sizes(settings)
    compare_labels(settings)
