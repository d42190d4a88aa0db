"""What the tests of retention share."""

import os

import trees
from harness import json_lines, outcome
from pack.pack_reader import decoded_store

HOUR, DAY = 3600, 86400
SECRET = "password=correct-horse-battery-staple"


def rows(volume, *args, **options):
    return json_lines(volume.run(*args, "--json", **options).stdout)


def policy(volume, *words, path="."):
    volume.run("policy", volume.path / path, *words)


def prune(volume, *args, path="."):
    """The row of totals."""
    return rows(volume, "prune", volume.path / path, "--yes", *args)[-1]


def purge(volume, path, *args, **options):
    """All rows."""
    return rows(volume, "purge", volume.path / path, "--yes", *args, **options)


def holders(found):
    """What a purge's rows say is left."""
    return [(row["kind"], row["path"], row.get("clone"), row["current"])
            for row in found if row["kind"] not in ("dropped", "total")]


def snapshot(volume, name, path="."):
    volume.run("snapshot", volume.path / path, "--name", name)


def clone(volume, name):
    volume.run("clone", name, volume.path)
    return volume.path / ".yore/clones" / name


def save(path, *contents):
    for content in contents:
        path.write_bytes(content.encode() if isinstance(content, str) else content)


def save_by_rename(path, *contents):
    for content in contents:
        temporary = path.with_name(f".tmp{os.urandom(4).hex()}")
        save(temporary, content)
        temporary.rename(path)


def back(path, count):
    """The text of the last `count` old versions, newest first, or the names of the errnos."""
    return [outcome(path.with_name(f"{path.name}@~{number}").read_text)
            for number in range(1, count + 1)]


def rebuild_index(volume):
    volume.unmount()
    volume.drop_index()
    volume.mount()


def store_has(volume, text=SECRET):
    return any(text.encode() in content for content in decoded_store(volume.store))


def assert_true_or_dropped(path, name, tree):
    """`path` must be what `tree` has as `name`, or give ENODATA. Returns whether it was there."""
    shown = outcome(trees.describe, path)
    if shown == "ENODATA":
        return False
    assert isinstance(shown, dict), f"{path!r} gives {shown}"
    assert trees.differences({name: shown}, {name: tree[name]}, ["first_name"]) == [], path
    if shown["kind"] == "d":
        below = [os.path.basename(other) for other in tree
                 if other != "." and (os.path.dirname(other) or ".") == name]
        assert sorted(os.listdir(path)) == sorted(below), path
    return True
