"""What the tests of restore, undo, clones and merge share."""

import os
from pathlib import Path

import trees
from harness import json_lines, run

UNSTABLE = ("inode", *trees.TIMES)


def command(script, cwd, user=None):
    """Runs a shell script as a command of its own, as an interactive shell would."""
    return run("sh", "-ec", script, cwd=cwd, user=user, start_new_session=True)


def files(root):
    """{relative path: text} of all but directories; an empty directory is {"path/": None}."""
    found = {}
    for folder, folders, names in os.walk(root):
        for name in names:
            path = Path(folder, name)
            found[str(path.relative_to(root))] = path.read_text(errors="replace")
        if not folders and not names and Path(folder) != root:
            found[f"{Path(folder).relative_to(root)}/"] = None
    return found


def effects(volume, *args, **options):
    """Runs `yore ARGS --json`, by default in the root, and gives {(effect, path)}."""
    result = volume.run(*args, "--json", **{"cwd": volume.path, **options})
    return {(row["effect"], row["path"]) for row in json_lines(result.stdout)}


def clone(volume, name, *args, path=None, **options):
    return Path(volume.run("clone", name, path or volume.path, *args, **options).stdout[:-1])


def snapshot(volume, *args, path=None, **options):
    """Gives what works after @."""
    return volume.run("snapshot", path or volume.path, *args, **options).stdout.split()[-1]


def assert_sound(root):
    """Link counts match the names."""
    tree = trees.capture(root)
    for name, entry in tree.items():
        if entry["kind"] == "d":
            expected = 2 + sum(other["kind"] == "d" and (os.path.dirname(path) or ".") == name
                               for path, other in tree.items() if path != ".")
        else:
            expected = sum(other["inode"] == entry["inode"] for other in tree.values())
        assert entry["links"] == expected, name
