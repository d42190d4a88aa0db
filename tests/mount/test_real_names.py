"""A real name always wins, and a suffix that is no moment is part of an ordinary name."""

import os

from harness import at, listing, populate, read

ORDINARY = ["icon@2x.png", "@types", "@now", "node@20", "lodash@4.17.21", "getty@tty1.service",
            "user@example.org", "f@", "@", "f@@", "f@r", "f@r1x", "f@r-1", "f@r999999", "f@~",
            "f@~0", "f@~9", "f@9999", "f@2021-13", "f@2021-02-30", "f@12345678", "f@9999999999",
            "f@5-ago", "f@r" + "9" * 30, "f@~" + "9" * 30, "f@" + "9" * 30 + "w-ago"]


def test_names_that_are_no_history_are_absent_until_they_are_made(volume, mnt):
    stems = ["f", "icon", "node", "lodash", "getty", "user"]
    populate(mnt, dict.fromkeys(stems, "stem"))
    assert {name: read(mnt / name) for name in ORDINARY} == dict.fromkeys(ORDINARY, "ENOENT")
    populate(mnt, {name: name for name in ORDINARY})
    volume.remount()
    assert listing(mnt) == sorted(stems + ORDINARY)
    assert [read(mnt / name) for name in ORDINARY] == ORDINARY


def test_a_name_with_the_separator_in_it_has_a_history_too(mnt):
    for text in ("one", "two"):
        populate(mnt, {"icon@2x.png": text, "@types/f": text})
    assert (read(mnt / "icon@2x.png@~1"), read(mnt / "@types/f@~1")) == ("one", "one")


def test_a_real_name_hides_the_history_that_it_spells(volume, mnt):
    populate(mnt, {"f@~1": "real"})
    for text in ("one", "two"):
        (mnt / "f").write_text(text)
    volume.remount()
    assert read(mnt / "f@~1") == read(volume.at(volume.moment()) / "f@~1") == "real"
    (mnt / "f@~1").unlink()
    assert read(mnt / "f@~1") == "one"


def test_renaming_onto_history_makes_a_real_name(volume, mnt):
    populate(mnt, {"f": "old", "other": "real"})
    moment = volume.moment()
    assert read(at(mnt / "f", moment)) == "old"
    os.rename(mnt / "other", at(mnt / "f", moment))
    assert read(at(mnt / "f", moment)) == "real"
    assert listing(mnt) == ["f", f"f@{moment}"]
    assert read(volume.at(moment) / "f") == "old"


def test_the_separator_can_be_changed(new_volume):
    volume = new_volume().mount("-o", "separator=%")
    mnt = volume.path
    (mnt / "f").write_text("one")
    moment = volume.moment()
    (mnt / "f").write_text("two")
    assert [read(mnt / path) for path in ("f%~1", f".%{moment}/f", "f@~1")] == [
        "one", "one", "ENOENT"]
