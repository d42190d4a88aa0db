"""`yore log`."""

import base64
import os
import re
import subprocess
import time
from datetime import datetime

from harness import ALICE, PATIENCE, at, json_lines, opened, populate, read, run


def columns(rows, *names):
    return [tuple(row.get(name) for name in names) for row in rows]


def test_a_files_versions_come_newest_first_with_moments_that_read_them(volume, mnt):
    for text in ("1", "22", "333"):
        populate(mnt, {"dir/f": text, "dir/other": "noise"})
    rows = volume.log(path="dir/f")
    assert columns(rows, "op", "path", "size") == [
        ("write", "dir/f", 3), ("write", "dir/f", 2), ("create", "dir/f", 1)]
    assert [read(at(mnt / "dir/f", row["moment"])) for row in rows] == ["333", "22", "1"]


def test_writes_shows_each_change_of_a_version(volume, mnt):
    with opened(mnt / "f") as fd:
        os.write(fd, b"ab")
        os.write(fd, b"cd")
        os.ftruncate(fd, 3)
    rows = volume.log("--writes", path="f")
    assert [(row["op"], read(at(mnt / "f", row["moment"]))) for row in rows] == [
        ("truncate", "abc"), ("write", "abcd"), ("write", "ab"), ("create", "")]
    assert columns(volume.log(path="f"), "op", "moment") == [("create", rows[0]["moment"])]


def test_a_row_names_its_actor(volume, shared):
    with subprocess.Popen(["mkdir", shared / "made"], user=ALICE) as process:
        assert process.wait(PATIENCE) == 0
    run("sh", "-c", "echo text > shared/f", cwd=volume.path)
    volume.remount()
    assert columns(volume.log(path="shared/made"), "uid", "program", "pid") == [
        (ALICE, "mkdir", process.pid)]
    assert columns(volume.log(path="shared/f"), "uid", "program") == [(0, "sh")]


def test_a_row_has_its_time_in_rfc_3339(volume, mnt):
    start = time.time()
    (mnt / "dir").mkdir()
    end = time.time()
    for zone in ("UTC0", "EAST-5:30"):
        [row] = volume.log(path="dir", env={"TZ": zone})
        assert re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)", row["time"])
        assert int(start) <= datetime.fromisoformat(row["time"]).timestamp() <= end


def test_renames_links_and_removals_have_rows(volume, mnt):
    populate(mnt, {"dir/a": "text"})
    start = volume.moment()
    os.rename(mnt / "dir/a", mnt / "b")
    os.link(mnt / "b", mnt / "c")
    os.unlink(mnt / "c")
    os.rmdir(mnt / "dir")
    rows = volume.log("--since", start)
    assert columns(rows, "op", "path") == [
        ("rmdir", "dir"), ("unlink", "c"), ("link", "c"), ("rename", "b")]
    assert rows[-1]["from"] == "dir/a"


def test_a_directorys_log_covers_its_subtree_and_no_more(volume, mnt):
    populate(mnt, {"dir/sub/f": "", "dir2/f": "", "dir/g": "", "outside": ""})
    assert columns(volume.log(path="dir"), "op", "path") == [
        ("create", "dir/g"), ("create", "dir/sub/f"), ("mkdir", "dir/sub"), ("mkdir", "dir")]


def test_a_deleted_file_has_a_log(volume, mnt):
    populate(mnt, {"dir/f": "text"})
    run("rm", "-r", mnt / "dir")
    assert columns(volume.log(path="dir/f"), "op", "path") == [
        ("unlink", "dir/f"), ("create", "dir/f")]


def test_since_leaves_out_the_change_that_it_names(volume, mnt):
    (mnt / "a").mkdir()
    moment = volume.moment()
    assert volume.log("--since", moment) == []
    (mnt / "b").mkdir()
    assert columns(volume.log("--since", moment), "path") == [("b",)]


def test_the_path_defaults_to_here_and_options_stand_anywhere(volume, mnt):
    populate(mnt, {"dir/f": "", "outside": ""})
    for args in (["log", "--json"], ["log", ".", "--json"], ["log", "--json", "../dir"]):
        rows = json_lines(volume.run(*args, cwd=mnt / "dir").stdout)
        assert columns(rows, "path") == [("dir/f",), ("dir",)]


def test_a_long_log_is_complete_and_outlives_the_index(volume, mnt):
    with opened(mnt / "f") as fd:
        start = int(volume.moment()[1:])
        for _ in range(3000):
            os.write(fd, b"x")
    rows = volume.log("--writes", path="f")
    assert [row["moment"] for row in rows] == [f"r{start + n}" for n in range(3000, -1, -1)]
    volume.unmount()
    volume.drop_index()
    assert volume.mount().log("--writes", path="f") == rows


def test_json_carries_any_name_without_loss(volume, mnt):
    start = volume.moment()
    populate(mnt, {'é "quoted"\n\\': "", os.fsdecode(b"bad\xff\xfe"): ""})
    output = volume.run("log", "--json", "--since", start, mnt).stdout
    bad, good = json_lines(os.fsencode(output).decode("utf-8", "strict"))
    assert (good["path"], "path_base64" in good) == ('é "quoted"\n\\', False)
    assert base64.b64decode(bad["path_base64"]) == b"bad\xff\xfe"
    assert bad["path"].startswith("bad")


def test_text_shows_moment_program_and_path_without_control_characters(volume, mnt):
    run("mkdir", mnt / "odd\x1b[31m\x07\r\nname")
    output = volume.run("log", mnt).stdout
    [line] = [line for line in output.split("\n") if "odd" in line]
    assert volume.moment() in line.split()
    assert "mkdir" in line and "name" in line
    assert line.isprintable()
