"""`yore browse`, in a real terminal."""

import os
import time

import pytest

from harness import PATIENCE, populate, read, run


class Terminal:
    def __init__(self, socket):
        self.socket = socket

    def tmux(self, *args, **options):
        return run("tmux", "-u", "-f", "/dev/null", "-S", self.socket, *args, **options).stdout

    def start(self, *args, cwd):
        script = 'yore browse "$@"; echo "left with $?"; cd /; sleep 60'
        self.tmux("new-session", "-d", "-x", "80", "-y", "24", "sh", "-c", script, "sh", *args,
                  cwd=cwd)
        self.tmux("set-option", "status", "off")
        return self.shows("? help")

    def shows(self, *texts, without=()):
        """Waits for a screen with all the texts, and returns it."""
        deadline = time.monotonic() + PATIENCE / 3
        while True:
            screen = self.tmux("capture-pane", "-p")
            if all(text in screen for text in texts) and not any(t in screen for t in without):
                return screen
            assert time.monotonic() < deadline, f"wanted {texts} without {without}:\n{screen}"
            time.sleep(0.02)

    def press(self, *keys):
        self.tmux("send-keys", *keys)
        return self


@pytest.fixture
def terminal(volume, scratch):
    terminal = Terminal(scratch / "tmux")
    yield terminal
    try:
        terminal.press("Escape", "q").shows("left with 0")
    finally:
        terminal.tmux("kill-server", status=None)


@pytest.fixture
def thesis(volume, mnt):
    populate(mnt, {"chapters/intro": "first words\nkept\n", "notes": "buy milk\n"})
    volume.run("snapshot", "--name", "draft", mnt)
    populate(mnt, {"chapters/intro": "better words\nkept\n"})
    (mnt / "notes").unlink()
    return mnt


def test_arrows_move_through_time_and_files(terminal, thesis):
    assert "notes" not in terminal.start(cwd=thesis)
    terminal.press("Left").shows("just before unlink notes", "- notes", "  chapters/")
    terminal.press("Down").shows("buy milk")
    terminal.press("Up", "Enter", "Down").shows("better words")
    terminal.press("Left").shows("first words", "* chapters/", "*   intro", "snapshot draft")
    terminal.press("Tab").shows("-first words", "+better words", " kept")
    terminal.press("End").shows("The content is the same now", without=["notes"])
    terminal.press("[").shows("snapshot draft", "-first words")
    terminal.press("Home", "Left").shows("no earlier version")


def test_search_finds_names_and_then_contents(terminal, thesis):
    terminal.start(cwd=thesis)
    terminal.press("/", "NOTE", "Enter").shows("Found in 1 name", "buy milk")
    terminal.press("/", "first wX", "BSpace", "Enter").shows("Found in 1 version", "first words")
    terminal.press("/", "absent", "Enter").shows("has ever had 'absent'")


def test_restore_asks_first(terminal, thesis):
    terminal.start(cwd=thesis)
    terminal.press("r").shows("earlier moment first")
    terminal.press("Left", "Down", "r").shows("(y/n) notes")
    terminal.press("n").shows("Nothing was restored")
    assert read(thesis / "notes") == "ENOENT"
    terminal.press("r", "y").shows("Restored from", "  notes")
    assert read(thesis / "notes") == "buy milk\n"


def test_one_file_is_followed_across_a_rename(terminal, mnt):
    populate(mnt, {"dir/a": "other\n", "dir/old": "one\n"})
    os.rename(mnt / "dir/old", mnt / "dir/new")
    populate(mnt, {"dir/new": "two\n"})
    assert "two" in terminal.start("dir/new", cwd=mnt)
    terminal.press("Home").shows("create old", "- old", "one")


def test_odd_names_and_contents_stay_in_their_place(terminal, mnt):
    populate(mnt, {"1 \x1b[2J\n": "\x1b]0;title\x07\t\\end\r\n", "2 " + "日本語" * 20: "漢字" * 99,
                   "3 binary": b"\0\1ABC" * 9})
    os.mkfifo(mnt / "4 pipe")
    assert "\\x1b]0;title\\x07    \\end\n" in terminal.start(cwd=mnt)
    screen = terminal.press("Down").shows("漢字")
    lines = screen.split("\n")
    assert "\\x1b[2J\\n" in lines[5] and "日本語" in lines[6] and "3 binary" in lines[7]
    terminal.press("Down").shows("Binary, 45 B", "00 01 41 42 43")
    terminal.press("Down").shows("A special file")


def test_help_and_resizing(terminal, thesis):
    terminal.start(cwd=thesis)
    terminal.press("?").shows("search names, or else contents")
    terminal.tmux("resize-window", "-x", "30", "-y", "5")
    terminal.shows("too small")
    terminal.tmux("resize-window", "-x", "140", "-y", "40")
    screen = terminal.press("?").shows("chapters/", without=["too small", "search names"])
    assert max(map(len, screen.split("\n"))) == 140


@pytest.mark.parametrize("count", [3000, pytest.param(100_000, marks=pytest.mark.soak)])
def test_many_versions(terminal, mnt, count):
    for number in range(count):
        (mnt / "f").write_text(f"version {number}.")
    terminal.start("f", cwd=mnt)
    terminal.press("-N", "50", "Left").shows(f"version {count - 50}.", f"{count - 49} of {count}")
    terminal.press("Home").shows("version 0.")


def test_without_a_terminal_it_says_what_to_use(volume, mnt):
    assert "yore log" in volume.run("browse", mnt, status=1).stderr
