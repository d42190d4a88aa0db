"""`yore log` across renames, and its options."""

import contextlib
import json
import os
import select
import subprocess

import pytest

import linux
from finding import ask, columns, on_terminal, pages, save_by_rename
from harness import ALICE, GIB, MIB, PATIENCE, at, listing, opened, populate, read, run


def test_a_file_is_followed_across_renames_of_itself_and_of_its_directory(volume, mnt):
    populate(mnt, {"a/f": "one", "a/other": ""})
    os.rename(mnt / "a/f", mnt / "a/g")
    save_by_rename(mnt / "a/g", "two")
    os.rename(mnt / "a", mnt / "b")
    (mnt / "b/g").write_text("three")
    rows = volume.log(path="b/g")
    assert columns(rows, "op", "from", "path") == [
        ("write", None, "b/g"), ("rename", "a/g", "b/g"), ("rename", "a/g.tmp", "a/g"),
        ("rename", "a/f", "a/g"), ("create", None, "a/f")]
    assert [read(at(mnt / "b/g", row["moment"])) for row in rows] == [
        "three", "two", "two", "one", "one"]
    assert columns(volume.log(path="a/g"), "effect", "path")[0] == ("renamed", "b/g")


def test_a_directory_is_followed_across_a_rename(volume, mnt):
    populate(mnt, {"a/f": "", "outside": ""})
    os.rename(mnt / "a", mnt / "b")
    os.rename(mnt / "b/f", mnt / "left")
    (mnt / "left").write_text("not in b")
    assert columns(volume.log(path="b"), "op", "path") == [
        ("rename", "left"), ("rename", "b"), ("create", "a/f"), ("mkdir", "a")]


def test_both_files_of_an_exchange_have_a_row(volume, mnt):
    populate(mnt, {"f": "1", "g": "22"})
    linux.rename(mnt / "f", mnt / "g", linux.RENAME_EXCHANGE)
    assert columns(volume.log("-n1", path="f"), "op", "from", "size") == [("exchange", "g", 2)]
    assert columns(volume.log("-n1", path="g"), "op", "from", "size") == [("exchange", "f", 1)]


def test_a_write_through_another_link_is_in_the_log_of_each_name(volume, mnt):
    populate(mnt, {"a/f": "one", "b/other": ""})
    os.link(mnt / "a/f", mnt / "b/g")
    (mnt / "a/f").write_text("two")
    for path, shown in (("a", "a/f"), ("b", "b/g"), ("b/g", "b/g")):
        assert columns(volume.log("-n1", path=path), "op", "path") == [("write", shown)]


def test_setting_a_mode_to_what_it_is_takes_no_credit_for_the_version(volume, mnt):
    run("sh", "-c", "echo text > f; chmod 644 f", cwd=mnt)
    for path in (".", "f"):
        assert columns(volume.log("-n1", path=path), "op", "program") == [("create", "sh")]
        assert columns(volume.log("-n1", "--writes", path=path), "op") == [("chmod",)]


def test_a_small_directory_in_a_busy_volume_has_the_rows_that_the_root_has_for_it(volume, mnt):
    with opened(mnt / "busy") as fd:
        for step in range(12):
            populate(mnt, {f"dir/{step % 3}/f": str(step)})
            if step % 4 == 0:
                run("rm", "-r", mnt / f"dir/{step % 3}")
            for _ in range(100):
                os.write(fd, b"x")
    expected = [row for row in volume.log() if row["path"].startswith("dir")]
    assert len(expected) > 20
    assert volume.log(path="dir") == expected


def test_at_and_limit_cut_the_log_and_a_shifted_path_has_the_log_of_then(volume, mnt):
    for text in "1234":
        (mnt / "f").write_text(text)
    rows = volume.log(path="f")
    assert volume.log("-n", "2", path="f") == rows[:2]
    assert volume.log("--at", "~1", "--since", "~3", path="f") == rows[1:3]
    assert volume.log(path="f@~2") == rows[2:]


def test_since_a_time_before_the_volume_lists_everything(volume, mnt):
    populate(mnt, {"f": ""})
    for moment in ("yesterday", "2001"):
        assert volume.log("--since", moment) == volume.log()
    assert "no moment" in volume.run("log", "--since", "2200", mnt, status=1).stderr


def test_pages_do_not_repeat_a_version_that_was_open_across_them(volume, mnt):
    with opened(mnt / "long") as fd:
        for number in range(4):
            os.write(fd, b"x")
            (mnt / f"short{number}").touch()
    rows, _ = ask(mnt, command="log", path="")
    assert columns(rows, "path").count(("long",)) == 1
    assert pages(mnt, 1, path="") == rows


def test_deleted_lists_what_is_gone_with_a_moment_that_has_it(volume, mnt):
    populate(mnt, {"dir/sub/f": "deep", "dir/g": "g", "back": "", "twice": "1", "moved": ""})
    run("rm", "-r", mnt / "dir", mnt / "back", mnt / "twice")
    populate(mnt, {"back": "", "twice": "2"})
    os.unlink(mnt / "twice")
    os.rename(mnt / "moved", mnt / "there")
    rows = volume.log("--deleted")
    assert sorted(row["path"] for row in rows) == ["dir", "dir/g", "dir/sub", "dir/sub/f", "twice"]
    then = {row["path"]: volume.at(row["before"]) / row["path"] for row in rows}
    assert [read(then[path]) for path in ("dir/sub/f", "dir/g", "twice")] == ["deep", "g", "2"]
    assert [listing(then[path]) for path in ("dir", "dir/sub")] == [["g", "sub"], ["f"]]
    assert columns(volume.log("--deleted", path="dir/sub"), "path") == [
        ("dir/sub",), ("dir/sub/f",)]
    assert columns(volume.log("--deleted", "--grep", "deep"), "path") == [("dir/sub/f",)]
    first = volume.run("log", "--deleted", mnt).stdout.split()[0]
    assert read(at(mnt / "twice", first)) == "2"


def test_grep_finds_versions_across_reads_and_past_holes(volume, mnt):
    for text in ("no", "a needle", "none again"):
        (mnt / "f").write_text(text)
    populate(mnt, {"straddling": "x" * (MIB - 3) + "needle", "odd": b"\xff\xfe"})
    with opened(mnt / "sparse") as fd:
        os.pwrite(fd, b"needle", 900 * GIB)
    assert columns(volume.log("--grep", "needle"), "path", "size") == [
        ("sparse", 900 * GIB + 6), ("straddling", MIB + 3), ("f", 8)]
    assert columns(volume.log("--grep", os.fsdecode(b"\xff")), "path") == [("odd",)]


def test_grep_looks_only_at_what_the_caller_may_read_then_and_now(volume, mnt):
    populate(mnt, {"public": "needle", "closed-later": "needle"})
    (mnt / "closed-later").chmod(0o600)
    with opened(mnt / "opened-later", permissions=0o600) as fd:
        os.write(fd, b"needle")
    (mnt / "opened-later").write_text("clean")
    (mnt / "opened-later").chmod(0o644)
    assert columns(volume.log("--grep", "needle", user=ALICE), "path") == [("public",)]


def test_a_name_above_a_file_is_hidden_like_any_other(volume, mnt):
    populate(mnt, {"homes/secret/f": "", "homes/alice/f": ""})
    os.chown(mnt / "homes/alice", ALICE, ALICE)
    (mnt / "homes").chmod(0o711)
    assert columns(volume.log(user=ALICE), "path") == [("homes",), ("homes",)]
    assert ("homes/alice/f",) in columns(volume.log(path="homes/alice", user=ALICE), "path")
    assert volume.log(path="homes/secret", user=ALICE) == []


def test_commands_sum_up_each_process_group(volume, mnt):
    run("sh", "-c", "mkdir -p src/sub; echo > src/a; echo > src/sub/b", cwd=mnt,
        start_new_session=True)
    run("touch", mnt / "other", start_new_session=True)
    start = volume.moment()
    run("rm", "-r", mnt / "src/sub", start_new_session=True)
    rows = volume.log("--commands", path="src")
    assert columns(rows, "program", "ops", "files", "path") == [
        ("rm", ["unlink", "rmdir"], 2, "src/sub"), ("sh", ["create", "mkdir", "write"], 4, "src")]
    assert columns(rows, "command", "moment")[0] == (f"r{int(start[1:]) + 1}", volume.moment())
    assert columns(volume.log("--commands", "-n2"), "program") == [("rm",), ("touch",)]
    assert columns(volume.log("--commands", path="other"), "program") == [("touch",)]
    assert volume.run("log", "--commands", mnt).stdout.split()[0] == rows[0]["command"]


def test_commands_tell_nothing_of_hidden_names(volume, mnt):
    (mnt / "closed").mkdir(0o700)
    start = volume.moment()
    run("touch", mnt / "closed/secret", start_new_session=True)
    assert volume.log("--commands", "--since", start, user=ALICE) == []


@contextlib.contextmanager
def following(*arguments):
    """Gives a function that waits for the next line."""
    with subprocess.Popen(["yore", "log", "--follow", *arguments], stdout=subprocess.PIPE,
                          stderr=subprocess.DEVNULL, bufsize=0) as process:
        def next_line():
            assert select.select([process.stdout], [], [], PATIENCE)[0]
            return process.stdout.readline().decode()
        try:
            yield next_line
        finally:
            process.kill()


def test_follow_lists_oldest_first_and_goes_on(volume, mnt):
    populate(mnt, {"dir/a": "", "dir/b": "", "dir/c": ""})
    with following("-n2", "--json", mnt / "dir") as next_line:
        assert [json.loads(next_line())["path"] for _ in range(2)] == ["dir/b", "dir/c"]
        populate(mnt, {"outside": "", "dir/d": "", "dir/e": ""})
        assert [json.loads(next_line())["path"] for _ in range(2)] == ["dir/d", "dir/e"]


def test_follow_prints_text_at_once_and_does_not_hold_up_unmounting(volume, mnt):
    with following("--since", volume.moment(), mnt / "new") as next_line:
        (mnt / "new").mkdir()
        assert next_line().split()[-2:] == ["mkdir", "new/"]
        volume.unmount()
        assert next_line() == ""


def test_a_terminal_gets_colour_and_a_pager(volume, mnt):
    populate(mnt, {"f": ""})
    pager = {"YORE_PAGER": "sed s/^/paged:/"}
    assert on_terminal("log", mnt / "f", **pager).startswith(b"paged:\x1b[33mr")
    assert on_terminal("log", "--no-pager", mnt / "f", NO_COLOR="1", **pager).startswith(b"r")
    assert on_terminal("log", "--json", mnt / "f", **pager).startswith(b"{")


def test_wrong_options_are_refused(volume, mnt):
    for options in ("-n 0", "-n x", "-n -1", "--grep=", "--commands --writes", "--follow --at now"):
        assert volume.run("log", *options.split(), mnt, status=2).stdout == ""


@pytest.mark.parametrize("command, members", [
    ("log", [{"limit": -1}, {"skip": "1"}, {"grep": 5}, {"grep": ""}, {"at": "?"}]),
    ("diff", [{}, {"since": 5}, {"since": "r1", "at": "r99"}])], ids=["log", "diff"])
def test_a_request_with_a_wrong_member_gets_an_error(mnt, command, members):
    for member in members:
        assert "error" in ask(mnt, command=command, path="", **member)[1]


def test_a_shell_that_stood_in_the_directory_before_it_was_mounted_has_its_log(new_volume):
    volume = new_volume()
    with opened(volume.path, os.O_RDONLY) as beneath:
        populate(volume.mount().path, {"f": ""})
        output = volume.run("log", "f", cwd=f"/proc/{os.getpid()}/fd/{beneath}").stdout
    assert output.split()[-1] == "f"


@pytest.mark.parametrize("moment, said", [
    ("2200-06-15T12:00Z", ("'2200-06-1", "still to come")), ("r9999", ("still to come",)),
    ("2001-06-15T12:00Z", ("'2001-06-1", "before the volume")), ("nosuch", ("snapshot --list",))])
def test_a_missing_moment_is_named_as_a_date_with_the_reason(volume, mnt, moment, said):
    error = volume.run("log", "--at", moment, mnt, status=1).stderr
    assert all(words in error for words in said), error
