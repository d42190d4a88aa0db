"""`yore diff`."""

import base64
import os

import pytest

from finding import columns, on_terminal, save_by_rename
from harness import ALICE, BOB, GIB, MIB, json_lines, opened, populate, run


def diff(volume, since, *options, path=".", **keywords):
    return volume.run("diff", "--since", since, *options, volume.path / path, **keywords).stdout


def summary(volume, since, *options, **keywords):
    rows = json_lines(diff(volume, since, "--summary", "--json", *options, **keywords))
    return columns(rows, "effect", "from", "path")


def files(root):
    """{path: its target, or its content and whether it can be run}"""
    return {path.relative_to(root): os.readlink(path) if path.is_symlink()
            else (path.read_bytes(), path.stat().st_mode & 0o100)
            for path in root.rglob("*") if path.is_symlink() or path.is_file()}


ODD_NAMES = ["with space", 'quote"', "back\\slash", "new\nline", "tab\t", "é", os.fsdecode(b"\xff")]


@pytest.mark.parametrize("tool", ["patch -p1 --batch -i", "git apply"])
def test_the_patch_turns_the_old_tree_into_the_new(volume, mnt, scratch, tool):
    lines = "".join(f"{number}\n" for number in range(40))
    populate(mnt, {"edited": lines, "no-newline": "a", "emptied": "a\n", "filled": "", "gone": "a",
                   "gone-empty": "", "dir/f": lines, "dir/sub/g": "g\n", "moved": lines, "run": "",
                   "x": "x\n", "y": "y\n", "latin": b"\xe9\n", "becomes-link": "a\n",
                   **{name: "old\n" for name in ODD_NAMES}})
    for name in ("link", "gone-link", "becomes-file"):
        os.symlink("edited", mnt / name)
    start = volume.moment()
    run("cp", "-a", mnt, scratch / "copy")

    run("rm", "gone", "gone-empty", "link", "gone-link", "becomes-file", "becomes-link", cwd=mnt)
    for old, new in (("dir", "new dir"), ("moved", "arrived"), ("x", "t"), ("y", "x"), ("t", "y")):
        os.rename(mnt / old, mnt / new)
    save_by_rename(mnt / "new dir/f", lines.replace("7", "seven"))
    populate(mnt, {"edited": lines.replace("3", "-- three"), "no-newline": "b", "emptied": "",
                   "filled": "a\nb", "added/f": "1\n2\n", "added-empty": "", "latin": b"\xe8\n",
                   "arrived": lines + "more\n", "becomes-file": "a\n",
                   **{name: "new\n" for name in ODD_NAMES}})
    for name in ("link", "new-link", "becomes-link"):
        os.symlink("other", mnt / name)
    (mnt / "run").chmod(0o755)

    (scratch / "patch").write_bytes(os.fsencode(diff(volume, start)))
    run(*tool.split(), scratch / "patch", cwd=scratch / "copy")
    assert files(scratch / "copy") == files(mnt)


def test_a_file_is_compared_between_any_two_moments_and_across_a_rename(volume, mnt):
    for text in ("1\n", "2\n", "3\n"):
        populate(mnt, {"f": text, "other": text})
    assert diff(volume, "~1", path="f") == (
        "diff --git a/f b/f\n--- a/f\n+++ b/f\n@@ -1 +1 @@\n-2\n+3\n")
    assert diff(volume, "~1", "--at", "~2", path="f").endswith("-2\n+1\n")
    os.rename(mnt / "f", mnt / "g")
    assert diff(volume, "~2", path="g").endswith("--- a/f\n+++ b/g\n@@ -1 +1 @@\n-1\n+3\n")


def test_the_summary_lists_each_path_once_and_a_moved_directory_as_one(volume, mnt):
    populate(mnt, {"dir/a": "", "dir/b": "", "changed": "", "gone/f": "", "same": "text",
                   "owned": "", "tagged": ""})
    start = volume.moment()
    os.rename(mnt / "dir", mnt / "moved")
    populate(mnt, {"moved/b": "new", "changed": "new", "same": "text", "brief": "", "new/f": ""})
    run("rm", "-r", mnt / "gone", mnt / "brief")
    os.chown(mnt / "owned", ALICE, BOB)
    os.setxattr(mnt / "tagged", "user.a", b"")
    assert diff(volume, start, "--summary").splitlines() == [
        "changed  changed", "removed  gone/", "removed  gone/f", "renamed  dir/ -> moved/",
        "changed  moved/b", "added    new/", "added    new/f",
        f"changed  owned  (owner 0:0 -> {ALICE}:{BOB})", "changed  tagged  (attributes)"]
    assert diff(volume, volume.moment()) == ""


def test_what_crosses_the_edge_of_a_subtree_is_added_or_removed(volume, mnt):
    populate(mnt, {"in/leaving/f": "", "out/coming/g": "", "out/other": ""})
    start = volume.moment()
    os.rename(mnt / "in/leaving", mnt / "out/left")
    os.rename(mnt / "out/coming", mnt / "in/come")
    (mnt / "out/other").write_text("new")
    assert summary(volume, start, path="in") == [
        ("added", None, "in/come"), ("added", None, "in/come/g"),
        ("removed", None, "in/leaving"), ("removed", None, "in/leaving/f")]


def test_before_the_volume_there_was_nothing(volume, mnt):
    populate(mnt, {"dir/f": ""})
    assert summary(volume, "lastweek", path="dir") == [
        ("added", None, "dir"), ("added", None, "dir/f")]


def test_binary_and_huge_files_are_named_and_not_shown(volume, mnt):
    populate(mnt, {"binary": "text", "large": "text"})
    start = volume.moment()
    populate(mnt, {"binary": "text\n" * 20000 + "\0", "large": "text\n" * 20000})
    os.truncate(mnt / "large", 65 * MIB)
    with opened(mnt / "sparse") as fd:
        os.pwrite(fd, b"x", 900 * GIB)
    assert diff(volume, start).splitlines() == [
        "Binary files a/binary and b/binary differ",
        "Files a/large and b/large differ (too large to compare lines)",
        "Binary files /dev/null and b/sparse differ"]


def test_json_has_the_hunks_without_loss(volume, mnt):
    long = "é" * 50000 + "\n"
    populate(mnt, {"f": b"\xff\n", "long": "x" + long})
    start = volume.moment()
    populate(mnt, {"f": "text\n", "long": long})
    odd, row = json_lines(diff(volume, start, "--json"))
    assert base64.b64decode(odd["hunks_base64"]) == b"@@ -1 +1 @@\n-\xff\n+text\n"
    assert (odd["old_size"], odd["size"], odd["mode"], odd["content"]) == (2, 5, 0o644, "text")
    assert row["hunks"] == f"@@ -1 +1 @@\n-x{long}+{long}"


def test_a_terminal_gets_no_control_characters(volume, mnt):
    start = volume.moment()
    populate(mnt, {"name\x1b[31m": b"\x1b]0;title\x07\ttab \\ \xc2\x9b\n"})
    for options in ([], ["--summary"]):
        shown = on_terminal("diff", "--since", start, *options, mnt, NO_COLOR="1").decode()
        assert "name" in shown and shown.replace("\n", "").replace("\t", "").isprintable()
    assert b"\x1b[32m+\\x1b]0;title\\x07\ttab \\ " in on_terminal("diff", "--since", start, mnt)


def test_nobody_sees_names_or_content_that_they_could_not_read(volume, mnt):
    (mnt / "closed").mkdir(0o711)
    populate(mnt, {"closed/secret": "a", "private": "secret", "public": "a", "leaving": "a"})
    (mnt / "private").chmod(0o600)
    start = volume.moment()
    populate(mnt, {"private": "secret too", "public": "b", "closed/secret-too": ""})
    os.rename(mnt / "closed/secret", mnt / "arrived")
    os.rename(mnt / "leaving", mnt / "closed/secret-place")
    assert summary(volume, start, user=ALICE) == [
        ("added", None, "arrived"), ("removed", None, "leaving"), ("changed", None, "private"),
        ("changed", None, "public")]
    patch = diff(volume, start, user=ALICE, status=1)
    assert "+b" in patch and "permission denied" in patch and "secret" not in patch
    assert diff(volume, start, path="closed/secret-too", user=ALICE) == ""


def test_the_old_side_must_be_named(volume, mnt):
    assert "--since" in volume.run("diff", mnt, status=2).stderr
