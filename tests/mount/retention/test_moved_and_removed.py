"""What the rules keep of files that have moved, and of trees that were removed."""

import time

import pytest

from harness import read, run
from pruning import policy, prune, rebuild_index, save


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


@pytest.mark.parametrize("rule", ["min-age=1y", "min-versions=1"])
def test_a_version_is_judged_at_every_path_that_it_had(volume, mnt, rule):
    for name in "pq":
        (mnt / "cache" / name).mkdir(parents=True)
        save(mnt / "cache" / name / "f", "1")
    (mnt / "cache/p").rename(mnt / "p")
    moment = volume.moment()
    (mnt / "p").rename(mnt / "cache/p")
    for name in "pq":
        (mnt / "cache" / name / "f").unlink()
    policy(volume, "history=off")
    policy(volume, rule, path="p")
    prune(volume)
    assert [read(mnt / "cache" / name / "f@~1") for name in "pq"] == ["1", "ENOENT"]
    assert read(volume.at(moment) / "p/f") == ("1" if rule == "min-age=1y" else "ENODATA")


@pytest.mark.parametrize("scope", [[], ["--match", "k"]])
def test_min_versions_keeps_a_removed_tree_fit_to_restore(volume, mnt, scope):
    names = ["top/d/k", "top/d/e/k", "top/d/f/k"]
    (mnt / "top/d/empty").mkdir(parents=True)
    for name in names:
        (mnt / name).parent.mkdir(exist_ok=True)
        save(mnt / name, *"123")
    run("rm", "-r", mnt / "top/d")
    save(mnt / "later", "1")
    policy(volume, "max-age=0")
    policy(volume, *scope, "min-versions=2")
    for _ in range(2):
        prune(volume)
    rebuild_index(volume)
    volume.run("restore", mnt / "top/d")
    assert [read(mnt / name) for name in names] == ["3"] * 3 and (mnt / "top/d/empty").is_dir()
