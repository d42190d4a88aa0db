"""libyore, through a C program that is compiled against it."""

import errno
import os
import time
from pathlib import Path

import pytest

from harness import at, populate, read, run, scratch_directory

HERE = Path(__file__).resolve().parent
PROJECT = HERE.parents[2]
LIBRARY = Path(os.environ.get("YORE", PROJECT / "build/yore")).parent / "src/client/libyore.so"


@pytest.fixture(scope="module")
def use():
    """Runs the program, and gives its lines and then its result and error."""
    assert LIBRARY.exists(), f"{LIBRARY} is missing: run make"
    sanitized = "libasan" in run("readelf", "-d", LIBRARY).stdout
    with scratch_directory() as folder:
        run("cc", "-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror",
            *(["-fsanitize=address,undefined"] if sanitized else []),
            f"-I{PROJECT}/src", HERE / "library_user.c", "-o", folder / "user",
            f"-L{LIBRARY.parent}", f"-Wl,-rpath,{LIBRARY.parent}", "-lyore")

        def call(*arguments):
            *lines, last = run(folder / "user", *arguments).stdout.splitlines()
            result, _, error = last.partition(" ")
            return lines, int(result), error
        yield call


def test_the_library_has_a_soname_and_exports_only_its_interface():
    assert "soname: [libyore.so.1]" in run("readelf", "-d", LIBRARY).stdout
    exported = run("nm", "-D", "--defined-only", "--format=just-symbols", LIBRARY).stdout.split()
    assert sorted(exported) == ["YORE_1", *(
        f"yore_{name}@@YORE_1" for name in ("error", "free", "new", "snapshot", "versions"))]


def test_a_program_lists_versions_and_reads_them(use, mnt):
    path = mnt / os.fsdecode(b"f\xff")
    for text in ("1", "22"):
        path.write_text(text)
    run("rm", path)
    lines, result, error = use("versions", path, "9")
    rows = [line.split() for line in lines]
    assert (result, error) == (0, "")
    assert [(row[1], row[2], *row[5:]) for row in rows] == [
        (path.name, "unlink", "2", "0", "1"), (path.name, "write", "2", "0", "0"),
        (path.name, "create", "1", "0", "0")]
    assert rows[0][3] == "rm" and abs(int(rows[0][4]) / 1e9 - time.time()) < 60
    assert [read(at(path, row[0])) for row in rows] == ["ENOENT", "22", "1"]
    assert use("versions", path, "1") == (lines[:1], 1, "")


def test_a_program_takes_snapshots(use, mnt):
    populate(mnt, {"f": "one"})
    [first], result, _ = use("snapshot", mnt / "f")
    populate(mnt, {"f": "two"})
    assert (result, use("snapshot", mnt, "named")[1]) == (0, 0)
    populate(mnt, {"f": "three"})
    assert [read(at(mnt / "f", moment)) for moment in (first, "named")] == ["one", "two"]
    _, result, error = use("snapshot", mnt, "named")
    assert result == -errno.EEXIST and "named" in error


def test_a_path_outside_any_volume_is_an_error_with_words(use, scratch):
    for arguments in (["snapshot", scratch], ["versions", scratch, "1"]):
        _, result, error = use(*arguments)
        assert result == -errno.ENODEV and "not in a yore volume" in error
