"""`@now` holds still for one process while others write, and moves on for the next."""

import contextlib
import itertools
import os
import subprocess
import threading
import time

import pytest

from harness import at, opened, populate, read, run, wait_until, within

LONGER_THAN_A_PAUSE = 1.3  # seconds; after one second without a question, a loose pin lapses
FILES = [f"part{number % 4}/{number:02}" for number in range(40)]


@pytest.fixture
def new_shell(mnt):
    """A shell runs commands in one lasting process, and returns the first line that each prints."""
    def start():
        def command(text):
            print(text, file=process.stdin, flush=True)
            return process.stdout.readline().rstrip("\n")

        process = processes.enter_context(subprocess.Popen(
            ["sh"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, cwd=mnt))
        return command

    populate(mnt, {"f": "one\n", "g": "one\n"})
    with contextlib.ExitStack() as processes:
        yield start


def asking_at_once(new_shell, path):
    """A shell that has looked the path up in its first two seconds."""
    def attempt():
        shell = new_shell()
        shell(show(path))
        return shell

    return within(1.9, attempt)


def show(path):
    """A command that reads a file without starting another process."""
    return f"text=; read text < {path}; echo $text"


def test_a_later_command_sees_a_later_moment(mnt):
    for text in ("one", "two", "three"):
        populate(mnt, {"dir/f": text})
        assert run("cat", at(mnt / "dir", "now") / "f").stdout == text


def test_a_process_that_asks_at_once_keeps_its_moment_for_life(mnt, new_shell):
    shell = asking_at_once(new_shell, "f@now")
    populate(mnt, {"f": "two\n", "g": "two\n"})
    assert run("cat", at(mnt / "f", "now")).stdout == "two\n"
    assert shell(show("g@now")) == "one"
    time.sleep(LONGER_THAN_A_PAUSE)
    assert [shell(show(path)) for path in ("f@now", ".@now/f", ".yore/at/now/f")] == ["one"] * 3


def test_a_relative_time_holds_still_too(mnt, new_shell):
    shell = asking_at_once(new_shell, "new@1s-ago")
    populate(mnt, {"new": "one\n"})
    time.sleep(LONGER_THAN_A_PAUSE)
    assert run("cat", at(mnt / "new", "1s-ago")).stdout == "one\n"
    assert shell(show("new@1s-ago")) == ""


def test_a_process_that_writes_sees_its_own_changes(new_shell):
    shell = new_shell()
    for text in ("two", "three"):
        assert shell(f"echo {text} > f; {show('f@now')}") == text


def test_a_process_that_has_written_keeps_its_moment_until_it_pauses(mnt, new_shell):
    def without_a_pause():
        first = shell(f"echo two > f; {show('f@now')}")
        (mnt / "f").write_text("three\n")
        return first, shell(show("f@now"))

    shell = new_shell()
    assert within(0.9, without_a_pause) == ("two", "two")
    time.sleep(LONGER_THAN_A_PAUSE)
    assert shell(show("f@now")) == "three"


@contextlib.contextmanager
def counting(root):
    """Writes 1 to each of FILES in turn, then 2, and so on."""
    def count():
        for number in itertools.count(1):
            for name in FILES:
                with opened(root / name) as fd:
                    os.write(fd, b"%08d" % number)
            if stop.is_set():
                return

    populate(root, dict.fromkeys(FILES, "0" * 8))
    stop, writer = threading.Event(), threading.Thread(target=count)
    writer.start()
    try:
        wait_until(lambda: int(read(root / FILES[0])) > 1)
        yield
    finally:
        stop.set()
        writer.join()


@pytest.mark.parametrize("command", [
    "cp -a $1@now $2",
    "rsync -a $1@now/ $2",
    "mkdir $2 && tar -cf $2.tar -P --transform 's,.*@now,.,' $1@now && tar -xf $2.tar -C $2",
    "sleep 2.1; touch $1.out; exec cp -a $1@now $1.copy",
], ids=["cp", "rsync", "tar", "cp into the volume, in an old process"])
def test_a_copy_shows_one_moment_while_a_writer_goes_on(mnt, scratch, command):
    with counting(mnt / "dir"):
        run("sh", "-c", command, "sh", mnt / "dir", scratch / "copy")
    copy = mnt / "dir.copy" if "sleep" in command else scratch / "copy"
    counts = [int(read(copy / name)) for name in FILES]
    assert counts == sorted(counts, reverse=True)
    assert counts[0] > 1 and counts[0] - counts[-1] <= 1
