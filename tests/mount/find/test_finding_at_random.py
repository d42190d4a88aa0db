"""After random work on a few paths, every way to find the past must agree with what was seen."""

import itertools
import os
import random
import shutil

import pytest

from finding import ask, pages, save_by_rename
from harness import at, listing, outcome, read

FOLDERS = ["a", "b", "a/c", "b/c"]
PATHS = [f"{folder}/{name}" for folder in FOLDERS for name in "fg"]


def contents(mnt):
    return {path: (mnt / path).read_text() for path in PATHS if (mnt / path).exists()}


def work(mnt, seed):
    """Yields after each step. Every save has a text of its own."""
    chance = random.Random(seed)
    open_files = []

    def write_open(path, text):
        if len(open_files) < 2:
            open_files.append(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND))
        os.write(chance.choice(open_files), text.encode())

    def folder():
        return mnt / chance.choice(FOLDERS)

    steps = [
        (5, lambda path, text: path.write_text(text)),
        (4, save_by_rename),
        (4, write_open),
        (1, lambda path, text: open_files and os.close(open_files.pop(0))),
        (3, lambda path, text: path.rename(mnt / chance.choice(PATHS))),
        (1, lambda path, text: os.link(path, mnt / chance.choice(PATHS))),
        (2, lambda path, text: path.unlink()),
        (4, lambda path, text: path.parent.mkdir(parents=True)),
        (2, lambda path, text: os.rename(*chance.sample([mnt / "a", mnt / "b"], 2))),
        (2, lambda path, text: os.rename(mnt / "a/c", mnt / "b/c")),
        (1, lambda path, text: shutil.rmtree(folder())),
    ]
    try:
        for number in range(150):
            [(_, step)] = chance.choices(steps, [weight for weight, _ in steps])
            outcome(step, mnt / chance.choice(PATHS), f"<{number}>")
            yield
    finally:
        for fd in open_files:
            os.close(fd)


def head(mnt):
    return ask(mnt, command="status")[1]["done"]["moment"]


def log(mnt, path, **options):
    return ask(mnt, command="log", path=path, **options)[0]


def check_logs(mnt):
    for path, writes in itertools.product(["", *FOLDERS, *PATHS], [False, True]):
        rows = log(mnt, path, writes=writes)
        numbers = [int(row["moment"][1:]) for row in rows]
        assert numbers == sorted(set(numbers), reverse=True), path
        assert pages(mnt, 3, path=path, writes=writes) == rows, path
        for row in rows:
            if row["type"] == "file" and row["effect"] != "removed":
                assert len(read(mnt / f".@{row['moment']}" / row["path"])) == row["size"], row


def check_changes_are_logged(mnt, seen):
    for path in PATHS:
        numbers = [int(row["moment"][1:]) for row in log(mnt, path, writes=True)]
        for (start, old), (end, new) in itertools.pairwise(seen):
            if old.get(path) != new.get(path):
                assert any(int(start[1:]) < number <= int(end[1:]) for number in numbers), path


def check_versions(mnt):
    for path in PATHS:
        folder = at(mnt / path, "versions")
        if listing(folder) != "ENOENT":
            listed = [read(folder / name) for name in reversed(listing(folder))]
            counted = [read(at(mnt / path, f"~{back}")) for back in range(1, len(listed) + 2)]
            assert counted == [*listed, "ENOENT"], path


def check_diffs(mnt, seen, chance):
    for _ in range(30):
        (since, old), (until, new) = chance.sample(seen, 2)
        result, texts = dict(old), {"old": "", "new": ""}
        for row in ask(mnt, command="diff", path="", since=since, at=until)[0]:
            if "path" not in row:
                texts.update(row)
                continue
            source = row.get("from", row["path"])
            if row["type"] == "file" and row["effect"] != "added":
                assert result.pop(source) == texts["old"] or row["content"] == "same"
            if row["type"] == "file" and row["effect"] != "removed":
                result[row["path"]] = old[source] if row["content"] == "same" else texts["new"]
            texts = {"old": "", "new": ""}
        assert result == new, (since, until)


def check_deleted(mnt):
    for row in log(mnt, "", deleted=True):
        assert not (mnt / row["path"]).exists()
        assert (mnt / f".@{row['before']}" / row["path"]).exists()


@pytest.mark.parametrize("seed", [
    *range(3), *(pytest.param(seed, marks=pytest.mark.soak) for seed in range(3, 100))])
def test_log_diff_and_versions_agree_with_what_was_seen(mnt, seed):
    seen = [(head(mnt), contents(mnt)) for _ in work(mnt, seed)]
    check_logs(mnt)
    check_changes_are_logged(mnt, seen)
    check_deleted(mnt)
    check_diffs(mnt, seen, random.Random(seed))
    check_versions(mnt)
