"""What the rules keep of files that have moved, and of trees that were removed."""

import time

import pytest

from harness import read
from pruning import policy, prune, save


@pytest.mark.parametrize("touch", [lambda path: save(path, "oops"), lambda path: path.chmod(0o600)],
                         ids=["write", "chmod"])
def test_a_late_change_does_not_make_an_old_name_a_temporary_one(volume, mnt, touch):
    (mnt / "cache").mkdir()
    policy(volume, "history=off", path="cache")
    save(mnt / "a", "precious")
    moment = volume.moment()
    volume.remount(clock=time.time() + 75)
    touch(mnt / "a")
    (mnt / "a").rename(mnt / "cache/a")
    (mnt / "cache/a").unlink()
    prune(volume)
    assert read(volume.at(moment) / "a") == "precious"
