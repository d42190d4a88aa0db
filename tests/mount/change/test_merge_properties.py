"""Whatever two sides do at random, a merge is sound and loses no edit."""

import os
import random

import pytest

from changing import assert_sound, clone, files
from harness import outcome, run, wait_until

NAMES = ["a", "b", "c", "d", ".git"]


def is_ending_conflict(path):
    status = outcome(os.stat, path)
    marked = not isinstance(status, str) and status.st_ino >> 47 == 1
    return marked and len(outcome(os.listdir, path)) < 2


def remove_tree(path):
    """A conflict's last side waits for `rm`, but not for another program that is held up."""
    run("rm", "-r", path)


def scribble(root, chooser, steps, label):
    """Each content that it writes occurs only once."""
    for step in range(steps):
        paths = sorted(root.rglob("*"))
        new = chooser.choice([root, *filter(os.path.isdir, paths)]) / chooser.choice(NAMES)
        old = chooser.choice(paths or [new])
        text = f"{label}.{step}"
        action = chooser.choices(["write", "create", "save", "mkdir", "move", "link", "remove"],
                                 [3, 4, 2, 3, 4, 1, 2])[0]
        if action in ("write", "create"):
            outcome((old if action == "write" else new).write_text, text)
        elif action == "save" and not old.is_dir():
            (root / "temporary").write_text(text)
            os.rename(root / "temporary", old)
        elif action == "mkdir":
            outcome(new.mkdir)
        elif action in ("move", "link"):
            outcome(os.rename if action == "move" else os.link, old, new)
        elif action == "remove":
            outcome(remove_tree if old.is_dir() else os.unlink, old)
        wait_until(lambda: not is_ending_conflict(old.parent))


def check_merges(volume, seed):
    chooser = random.Random(seed)
    root = volume.path / str(seed)
    root.mkdir()
    scribble(root, chooser, 30, "base")
    twin = clone(volume, f"twin{seed}") / str(seed)
    for turn in range(3):
        old = {*files(root).values(), *files(twin).values()}
        scribble(root, chooser, chooser.randint(0, 8), f"ours{turn}")
        scribble(twin, chooser, chooser.randint(1, 8), f"theirs{turn}")
        ours, theirs = files(root), files(twin)
        print(seed, turn, ours, theirs, sep="\n")
        merged = volume.run("merge", f"twin{seed}", volume.path, "--keep-both", status=None)
        print(merged.stdout)
        assert merged.returncode == 0 or "each conflict is now" in merged.stderr, merged.stderr
        assert_sound(root)
        kept = set(files(root).values())
        assert {*ours.values(), *theirs.values()} - old - {None} <= kept
        assert files(twin) == theirs
        # What both have at one path is still somewhere.
        assert {text for _, text in ours.items() & theirs.items()} - {None} <= kept
    remove_tree(root)


@pytest.mark.parametrize("first", [0, 12])
def test_random_merges(volume, first):
    for seed in range(first, first + 12):
        check_merges(volume, seed)
    volume.run("check", volume.path)


@pytest.mark.soak
@pytest.mark.timeout(1800)
@pytest.mark.parametrize("first", range(1000, 2000, 100))
def test_many_random_merges(volume, first):
    for seed in range(first, first + 100):
        check_merges(volume, seed)
    volume.run("check", volume.path)
