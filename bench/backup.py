"""Backup and recovery beside restic and borg, on one tree and a directory remote."""
import contextlib
import json
import os
import random
import shutil
import subprocess
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path

from bench.report import median_with_spread, print_table
from bench.settings import BenchError, Settings

FILES = 100_000
PER_FOLDER = 100
TEXT_SOURCE = Path("/usr/include")
PASSPHRASE = "benchmark"
EDITED = "0000/0.h"

READING = "reading the tree in, s"
FIRST = "first backup, s"
EDIT = "after one small edit, s"
RECOVERY = "full recovery, s"
FIRST_SIZE = "remote after the first, MiB"
EDIT_SIZE = "added by the edit, KiB"


def make_tree(root: Path, files: int) -> None:
    """Small files that are cut from real headers, and one in a thousand of 1 MiB of noise."""
    text = b"".join(path.read_bytes() for path in sorted(TEXT_SOURCE.rglob("*.h"))[:3000])
    chance = random.Random(1)
    for number in range(files):
        folder = root / f"{number // PER_FOLDER:04}"
        folder.mkdir(parents=True, exist_ok=True)
        start = chance.randrange(len(text))
        content = (chance.randbytes(1 << 20) if number % 1000 == 999
                   else text[start:start + chance.randrange(200, 8000)])
        (folder / f"{number}.h").write_bytes(b"%d\n" % number + content)


class Tool:
    """Each runs with its defaults, and encrypts."""

    def __init__(self, settings: Settings, tree: Path, home: Path) -> None:
        self.program = settings.yore
        self.home = home
        self.tree, self.remote, self.copy = tree, home / "remote", home / "copy"

    def call(self, *command: str | Path, cwd: Path | None = None, machine: str = "old") -> bytes:
        """A new machine has none of the old one's caches."""
        cache = str(self.home / machine)
        variables = {"RESTIC_CACHE_DIR": cache, "BORG_BASE_DIR": cache,
                     **dict.fromkeys(["YORE_PASSPHRASE", "RESTIC_PASSWORD", "BORG_PASSPHRASE"],
                                     PASSPHRASE)}
        done = subprocess.run(command, cwd=cwd, env={**os.environ, **variables},
                              capture_output=True, stdin=subprocess.DEVNULL)
        if done.returncode:
            raise BenchError(f"{command} failed: {done.stderr.decode(errors='replace')}")
        return done.stdout

    def read_in(self) -> None:
        """Only yore has anything to do before its first backup."""

    def start(self) -> None:
        raise NotImplementedError

    def back_up(self) -> None:
        raise NotImplementedError

    def recover(self) -> None:
        """Leaves ordinary files in `copy`."""
        raise NotImplementedError

    def finish(self) -> None:
        """Undoes any mounts."""


class Yore(Tool):
    def read_in(self) -> None:
        self.call(self.program, "mount", self.tree)

    def start(self) -> None:
        self.call(self.program, "remote", "add", self.remote, self.tree, "--interval", "0")

    def back_up(self) -> None:
        if not json.loads(self.call(self.program, "sync", "--json", self.tree))["sent"]:
            raise BenchError("yore sent nothing")

    def recover(self) -> None:
        self.call(self.program, "join", self.remote, self.copy, "--interval", "0")
        self.call(self.program, "unmount", self.copy)

    def finish(self) -> None:
        for root in filter(os.path.ismount, (self.tree, self.copy)):
            self.call(self.program, "unmount", root)


class Restic(Tool):
    def start(self) -> None:
        self.call("restic", "-r", self.remote, "init")

    def back_up(self) -> None:
        self.call("restic", "-r", self.remote, "backup", ".", cwd=self.tree)

    def recover(self) -> None:
        self.call("restic", "-r", self.remote, "restore", "latest", "--target", self.copy,
                  machine="new")


class Borg(Tool):
    archives = 0

    def start(self) -> None:
        self.call("borg", "init", "--encryption", "repokey", self.remote)

    def back_up(self) -> None:
        self.archives += 1
        self.call("borg", "create", f"{self.remote}::{self.archives}", ".", cwd=self.tree)

    def recover(self) -> None:
        self.copy.mkdir()
        self.call("borg", "extract", f"{self.remote}::{self.archives}", cwd=self.copy,
                  machine="new")


TOOLS: dict[str, type[Tool]] = {"yore": Yore, "restic": Restic, "borg": Borg}


def timed(*steps: Callable[[], None]) -> float:
    """Includes the time for all that was written to reach the disk."""
    os.sync()
    start = time.perf_counter()
    for step in steps:
        step()
    os.sync()
    return time.perf_counter() - start


def bytes_under(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def measure(tool: Tool) -> dict[str, float]:
    figures = {READING: timed(tool.read_in), FIRST: timed(tool.start, tool.back_up)}
    size = bytes_under(tool.remote)
    with open(tool.tree / EDITED, "ab") as file:
        file.write(b"/* one more line */\n")
    figures[EDIT] = timed(tool.back_up)
    figures[FIRST_SIZE] = size / (1 << 20)
    figures[EDIT_SIZE] = (bytes_under(tool.remote) - size) / (1 << 10)
    tool.finish()
    figures[RECOVERY] = timed(tool.recover)
    tool.call("diff", "-r", "-x", ".yore", tool.tree, tool.copy)
    return figures


@contextlib.contextmanager
def tree_put_back(tool: Tool) -> Iterator[None]:
    """Leaves the tree as it was made, for the next tool."""
    size = (tool.tree / EDITED).stat().st_size
    try:
        yield
    finally:
        tool.finish()
    os.truncate(tool.tree / EDITED, size)
    if (tool.tree / ".yore").exists():
        os.rename(tool.tree / ".yore", tool.home / "store")


def run(settings: Settings) -> None:
    for program in ("restic", "borg"):
        if not shutil.which(program):
            raise BenchError(f"{program} is not installed; run make bench")
    files = min(FILES, settings.files)
    samples: dict[tuple[str, str], list[float]] = defaultdict(list)
    # Nothing is removed until the end: ext4 is slow to make files where many have just gone.
    with tempfile.TemporaryDirectory(dir=settings.scratch) as scratch:
        tree = Path(scratch) / "tree"
        make_tree(tree, files)
        size = bytes_under(tree)
        for _ in range(settings.rounds):
            for name, kind in TOOLS.items():
                tool = kind(settings, tree, Path(tempfile.mkdtemp(dir=scratch)))
                with tree_put_back(tool):
                    for label, figure in measure(tool).items():
                        samples[label, name].append(figure)

    rows = [["", *TOOLS], [READING, median_with_spread(samples[READING, "yore"], 2), "", ""]]
    for label in (FIRST, EDIT, RECOVERY, FIRST_SIZE, EDIT_SIZE):
        digits = 3 if label == EDIT else 2
        rows.append([label, *(median_with_spread(samples[label, name], digits) for name in TOOLS)])
    print_table(f"Backup of {files:,} files, {size >> 20} MiB, with a warm page cache", rows)
