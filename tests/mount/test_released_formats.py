"""A store that any release has made still opens, with its whole history."""

import json
from pathlib import Path

import pytest

import trees
from harness import read, run


def as_recorded(tree):
    return json.loads(json.dumps(tree, default=bytes.hex))


@pytest.mark.parametrize("name", ["format-1"])
def test_a_released_store_reads_back(new_volume, name):
    volume = new_volume()
    folder = volume.store.parent
    run("tar", "xf", Path(__file__).with_name("stores") / f"{name}.tar.xz", cwd=folder)
    expected = json.loads((folder / "expected.json").read_text())
    mnt = volume.mount().path
    assert len(expected["past"]) > 20
    for root, tree in (expected["past"] | expected["present"]).items():
        ignore = [] if root == "." else ["inode"]
        assert trees.differences(as_recorded(trees.capture(mnt / root)), tree, ignore) == [], root
    assert read(mnt / expected["dropped"]) == "ENODATA"
    for row, recorded in zip(volume.log("--writes"), expected["log"], strict=True):
        assert row.items() >= recorded.items()
    assert "min-versions" in volume.run("policy", mnt / "lib").stdout
    volume.run("check", mnt)

    (mnt / "new").write_text("still writable")
    volume.run("pack", mnt)
    volume.remount()
    assert read(mnt / "new") == "still writable"
