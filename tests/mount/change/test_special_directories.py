"""A command that is given FILE@versions or a directory of .yore leaves its parent alone."""

import pytest

from changing import effects, files
from harness import listing, populate, read


@pytest.fixture(autouse=True)
def two_versions(mnt):
    for text in ("old", "new"):
        populate(mnt, {"d/a": text, "d/b": text})


@pytest.mark.parametrize("cwd, path", [(".", "d/a@versions"), ("d/a@versions", "."),
                                       (".", "d/a@versions/")])
def test_the_versions_of_a_file_stand_for_that_file(volume, mnt, cwd, path):
    assert {row["path"] for row in volume.log(path=f"{cwd}/{path}")} == {"d/a"}
    assert effects(volume, "restore", path, "--dry-run", cwd=mnt / cwd) == {("changed", "d/a")}
    volume.run("purge", path, "--yes", cwd=mnt / cwd)
    assert (read(mnt / "d/a@~1"), read(mnt / "d/b@~1")) == ("ENODATA", "old")


@pytest.mark.parametrize("folder", ["d/a@versions", "d@versions", "d/.@versions"])
def test_an_entry_stands_for_that_version(volume, mnt, folder):
    volume.run("restore", mnt / folder / listing(mnt / folder)[0])
    assert files(mnt) == {"d/a": "old", "d/b": "new"}


@pytest.mark.parametrize("path", [".yore", ".yore/snapshots", ".yore/clones", ".yore/clones/d",
                                  ".yore/at", "d/a@versions/b"])
def test_the_rest_stand_for_no_file(volume, mnt, path):
    moment = volume.moment()
    volume.run("purge", mnt / path, "--yes", status=1)
    volume.run("restore", mnt / path, status=1)
    assert "no history" in volume.run("log", mnt / path, status=None).stderr
    volume.run("clone", "--list", mnt / path, status=0 if (mnt / path).exists() else 1)
    if path.startswith(".yore"):
        volume.run("policy", mnt / path, "history=off", status=1)
    assert volume.moment() == moment
