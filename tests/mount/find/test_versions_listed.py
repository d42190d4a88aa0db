"""PATH@versions, .verdisplay and -o show_versions."""

import os
import re

import pytest

from finding import save_by_rename
from harness import ALICE, as_user, at, listing, outcome, populate, read, run


def versions(directory):
    """[(name without its date, content)], by name and then oldest first."""
    return [(name.rpartition("@")[0], read(directory / name))
            for name in listing(directory) if "@" in name]


def test_a_files_old_versions_are_listed_across_every_kind_of_save(mnt):
    populate(mnt, {"a": "1"})
    (mnt / "a").write_text("2")
    os.rename(mnt / "a", mnt / "f")
    save_by_rename(mnt / "f", "3")
    (mnt / "f").write_text("4")
    assert versions(at(mnt / "f", "versions")) == [("f", "1"), ("f", "2"), ("f", "3")]
    os.unlink(mnt / "f")
    assert versions(at(mnt / "f", "versions"))[-1] == ("f", "4")
    assert listing(at(mnt / "absent", "versions")) == "ENOENT"


def test_a_directorys_versions_have_its_deleted_entries_whole(mnt):
    populate(mnt, {"dir/kept": "1", "dir/gone": "g", "dir/sub/deep/f": "f", "dir/sub/g": ""})
    populate(mnt, {"dir/kept": "2"})
    run("rm", "-r", mnt / "dir/gone", mnt / "dir/sub")
    old = at(mnt / "dir", "versions")
    assert versions(old) == [("gone", "g"), ("kept", "1"), ("sub", "EISDIR")]
    assert [read(old / listing(old)[-1] / path) for path in ("deep/f", "g")] == ["f", ""]
    run("rm", "-r", mnt / "dir")
    assert versions(old) == [("gone", "g"), ("kept", "1"), ("kept", "2"), ("sub", "EISDIR")]


def test_a_listed_name_has_no_colon_and_works_beside_the_file_in_any_zone(volume, mnt):
    volume.remount(zone="EAST-5:30")
    for text in "12":
        (mnt / "f").write_text(text)
    [name] = listing(at(mnt / "f", "versions"))
    assert re.fullmatch(r"f@\d{4}(-\d\d){5}\.\d{9}\+0530", name)
    volume.remount(zone="WEST7")
    assert read(mnt / name) == "1"


def test_versions_can_be_copied_and_not_written(mnt, scratch):
    for text in "123":
        (mnt / "f").write_text(text)
    old = at(mnt / "f", "versions")
    run("cp", "-a", old, scratch / "copy")
    assert versions(scratch / "copy") == [("f", "1"), ("f", "2")]
    assert outcome((old / listing(old)[0]).write_text, "") == "EROFS"
    assert outcome((old / "new").write_text, "") == "EROFS"


def test_the_versions_of_a_very_long_name_are_listed(mnt):
    path = mnt / ("n" * 219)
    for text in "12":
        path.write_text(text)
    assert versions(at(path, "versions")) == [(path.name, "1")]


def test_verdisplay_shows_versions_in_its_directory_while_it_is_there(mnt):
    for text in "12":
        populate(mnt, {"dir/f": text, "dir/sub/g": text})
    assert listing(mnt / "dir") == ["f", "sub"]
    (mnt / "dir/.verdisplay").touch()
    assert ("f", "1") in versions(mnt / "dir")
    (mnt / "dir/f").write_text("3")
    assert [found for found in versions(mnt / "dir") if found[0] == "f"] == [("f", "1"), ("f", "2")]
    assert listing(mnt / "dir/sub") == ["g"]
    (mnt / "dir/.verdisplay").unlink()
    assert listing(mnt / "dir") == ["f", "sub"]


@pytest.mark.parametrize("way", [".verdisplay", "show_versions"])
def test_rm_r_works_where_versions_are_shown_and_loses_none(volume, mnt, way):
    if way == "show_versions":
        volume.remount("-o", way)
    for text in "12":
        populate(mnt, {f"dir/{name}": text for name in ("a", "b", "c", "sub/f", ".verdisplay")
                       if name != ".verdisplay" or way == name})
    assert ("a", "1") in versions(mnt / "dir")
    run("rm", "-r", mnt / "dir")
    assert not (mnt / "dir").exists()
    old = at(mnt / "dir", "~1")
    assert [read(old / name) for name in ("a", "a@~1", "sub/f")] == ["2", "1", "2"]


def test_versions_hide_what_could_not_be_listed_or_read(mnt):
    (mnt / "dir").mkdir(0o700)
    populate(mnt, {"dir/secret": ""})
    (mnt / "dir/secret").unlink()
    (mnt / "dir").chmod(0o755)
    for text in "12":
        populate(mnt, {"dir/f": text})
    (mnt / "dir/f").chmod(0o600)
    assert set(as_user(ALICE, versions, at(mnt / "dir", "versions"))) == {("f", "EACCES")}
    assert as_user(ALICE, listing, at(mnt / "dir/secret", "versions")) == "ENOENT"
