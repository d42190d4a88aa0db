"""100 edits on yore, against the same edits on the plain disk with an RCS check-in after each."""
import random
import subprocess
import time
from pathlib import Path

from bench.candidates import ext4, yore_bare
from bench.report import median_with_spread, print_table, ratio
from bench.settings import Settings
from bench.space_edits import PATTERNS, Pattern, Saver

EDITS = 100


def edit_seconds(root: Path, pattern: Pattern, check_in: bool) -> float:
    start = time.perf_counter()
    for _ in pattern(Saver(root / "f", False), random.Random(1), EDITS):
        if check_in:
            subprocess.run(["ci", "-q", "-l", "-f", "-t-f", "-m.", "f"], cwd=root, check=True)
    return time.perf_counter() - start


def run(settings: Settings) -> None:
    rows = [["pattern", "RCS", "yore", "yore/RCS"]]
    for pattern in PATTERNS:
        rcs, yore = [], []
        for _ in range(settings.rounds):
            with ext4(settings) as mount:
                rcs.append(edit_seconds(mount.root, pattern, check_in=True))
            with yore_bare(settings) as mount:
                yore.append(edit_seconds(mount.root, pattern, check_in=False))
        rows.append([pattern.__name__, median_with_spread(rcs, 3), median_with_spread(yore, 3),
                     ratio(yore, rcs)])
    print_table(f"Seconds for {EDITS} edits", rows)
