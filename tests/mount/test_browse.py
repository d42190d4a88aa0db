"""`yore browse`, in a real terminal."""

import contextlib
import os
import subprocess
import time

import pytest

from harness import PATIENCE, Daemon, populate, read, run, wait_until


class Terminal:
    """A tmux server. Only the browser works in the mount, and its shell always waits for it."""

    def __init__(self, socket):
        self.command = ["tmux", "-u", "-S", socket]
        self.shell = None
        settings = socket.with_suffix(".conf")
        settings.write_text("set -g status off\n")
        self.server = subprocess.Popen([*self.command, "-f", settings, "-D"], cwd="/",
                                       stdin=subprocess.DEVNULL)

    def tmux(self, *args, **options):
        return run(*self.command, "-N", *args, **options).stdout

    def start(self, *args, cwd):
        wait_until(lambda: self.tmux("show-options", "-gv", "status", status=None) == "off\n")
        script = 'trap : HUP; env -C "$0" yore browse "$@"; echo "left with $?"; read -r _'
        pid = self.tmux("new-session", "-d", "-x", "80", "-y", "24", "-P", "-F", "#{pane_pid}",
                        "sh", "-c", script, cwd, *args)
        self.shell = Daemon(int(pid), 10 * PATIENCE)
        return self

    def shows(self, *texts, without=(), where=lambda lines: True):
        """Waits for a screen with all the texts. One that is half drawn only makes it wait on."""
        deadline = time.monotonic() + PATIENCE
        while True:
            screen = self.tmux("capture-pane", "-p")
            if (all(text in screen for text in texts) and not any(t in screen for t in without)
                    and where(screen.split("\n"))):
                return
            assert time.monotonic() < deadline, f"wanted {texts} without {without}:\n{screen}"
            time.sleep(0.02)

    def press(self, *keys):
        self.tmux("send-keys", *keys)
        return self

    def close(self):
        self.server.kill()
        self.server.wait()
        if self.shell:
            hung_up = self.shell.has_gone(within=PATIENCE)
            self.shell.end()
            assert hung_up, "the browser outlived its terminal"


@pytest.fixture
def terminal(volume, scratch):
    terminal = Terminal(scratch / "tmux")
    yield terminal
    try:
        terminal.press("Escape", "q").shows("left with 0")
    finally:
        terminal.close()


@pytest.fixture
def thesis(volume, mnt):
    populate(mnt, {"chapters/intro": "first words\nkept\n", "notes": "buy milk\n"})
    volume.run("snapshot", "--name", "draft", mnt)
    populate(mnt, {"chapters/intro": "better words\nkept\n"})
    (mnt / "notes").unlink()
    return mnt


def test_arrows_move_through_time_and_files(terminal, thesis):
    terminal.start(cwd=thesis).shows("? help", "chapters/", without=["notes"])
    terminal.press("Left").shows("just before unlink notes", "- notes", "  chapters/")
    terminal.press("Down").shows("buy milk")
    terminal.press("Up", "Enter", "Down").shows("better words")
    terminal.press("Left").shows("first words", "* chapters/", "*   intro", "snapshot draft")
    terminal.press("Tab").shows("-first words", "+better words", " kept")
    terminal.press("End").shows("The content is the same now", without=["notes"])
    terminal.press("[").shows("snapshot draft", "-first words")
    terminal.press("Home", "Left").shows("no earlier version")


def test_search_finds_names_and_then_contents(terminal, thesis):
    terminal.start(cwd=thesis).shows("? help")
    terminal.press("/", "NOTE", "Enter").shows("Found in 1 name", "buy milk")
    terminal.press("/", "first wX", "BSpace", "Enter").shows("Found in 1 version", "first words")
    terminal.press("/", "absent", "Enter").shows("has ever had 'absent'")


def test_restore_asks_first(terminal, thesis):
    terminal.start(cwd=thesis).shows("? help")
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
    terminal.start("dir/new", cwd=mnt).shows("two")
    terminal.press("Home").shows("create old", "- old", "one")


def test_odd_names_and_contents_stay_in_their_place(terminal, mnt):
    populate(mnt, {"1 \x1b[2J\n": "\x1b]0;title\x07\t\\end\r\n", "2 " + "日本語" * 20: "漢字" * 99,
                   "3 binary": b"\0\1ABC" * 9})
    os.mkfifo(mnt / "4 pipe")
    terminal.start(cwd=mnt).shows("\\x1b]0;title\\x07    \\end\n")
    terminal.press("Down").shows("漢字", where=lambda lines: (
        "\\x1b[2J\\n" in lines[5] and "日本語" in lines[6] and "3 binary" in lines[7]))
    terminal.press("Down").shows("Binary, 45 B", "00 01 41 42 43")
    terminal.press("Down").shows("A special file")


def test_help_and_resizing(terminal, thesis):
    terminal.start(cwd=thesis).shows("? help")
    terminal.press("?").shows("search names, or else contents")
    terminal.tmux("resize-window", "-x", "30", "-y", "5")
    terminal.shows("too small")
    terminal.tmux("resize-window", "-x", "140", "-y", "40")
    terminal.shows("search names", where=lambda lines: max(map(len, lines)) == 140)
    terminal.press("?").shows("chapters/", without=["too small", "search names"])


@pytest.mark.parametrize("count", [
    3000, pytest.param(100_000, marks=[pytest.mark.soak, pytest.mark.timeout(600)])])
def test_many_versions(terminal, mnt, count):
    for number in range(count):
        (mnt / "f").write_text(f"version {number}.")
    terminal.start("f", cwd=mnt).shows("? help")
    terminal.press("-N", "50", "Left").shows(f"version {count - 50}.", f"{count - 49} of {count}")
    terminal.press("Home").shows("version 0.")


def test_without_a_terminal_it_says_what_to_use(volume, mnt):
    assert "yore log" in volume.run("browse", mnt, status=1).stderr


def test_it_ends_with_its_terminal(volume, thesis, scratch):
    with contextlib.closing(Terminal(scratch / "tmux")) as terminal:
        terminal.start(cwd=thesis).shows("? help")
        terminal.press("/").shows("Search:")
    volume.unmount()
