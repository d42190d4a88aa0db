"""Both ways to install give a yore that an ordinary user can run, and both can be undone."""

import os
import pty
import select
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "mount"))

from harness import (NOBODY, in_child, listing, replace_fuse_device, run,  # noqa: E402
                     scratch_directory)
from manual import ROOT, run_examples  # noqa: E402

pytestmark = pytest.mark.timeout(900)

# How the compiler optimises is not under test here.
QUICK = {"DEB_BUILD_OPTIONS": "noopt noautodbgsym parallel=2", "MESON_OPTIONS": "-Dbuildtype=plain"}
PROGRAM = """#include <yore.h>
int main(void) { return yore_snapshot(yore_new(), "/", 0, 0) < 0 ? 0 : 1; }
"""


def make(source, *args):
    env = {name: value for name, value in os.environ.items() if not name.startswith("MAKE")}
    subprocess.run(["make", "-s", "-C", source, *args], env={**env, **QUICK}, check=True)


@pytest.fixture(scope="module")
def source():
    """A clone, by URL, of a repository that has the files of this checkout."""
    with scratch_directory() as folder:
        origin = folder / "origin"
        shutil.copytree(ROOT, origin, ignore=shutil.ignore_patterns(".git", "build"))
        git = ["git", "-C", origin, "-c", "user.name=test", "-c", "user.email=test@localhost"]
        for args in (["init"], ["add", "."], ["commit", "-m", "all"]):
            run(*git, *args)
        run("git", "clone", f"file://{origin}", folder / "clone")
        yield folder / "clone"


def overlay_system(folder):
    """From here on, this process alone sees what it installs."""
    replace_fuse_device(folder, 0o666)
    for name in ("usr", "etc", "var"):
        upper, work = folder / f"{name}.upper", folder / f"{name}.work"
        upper.mkdir()
        work.mkdir()
        run("mount", "-t", "overlay", "-o", f"lowerdir=/{name},upperdir={upper},workdir={work}",
            "overlay", f"/{name}")
    os.environ.update(PATH="/usr/local/bin:/usr/bin:/usr/sbin", LC_ALL="C.UTF-8")


def press_tab(shell, typed, expected, home):
    pid, terminal = pty.fork()
    if pid == 0:
        os.chdir(home)
        os.execvpe(shell[0], shell, {**os.environ, "HOME": str(home), "TERM": "xterm"})
    try:
        os.write(terminal, f"{typed}\t".encode())
        shown, deadline = b"", time.monotonic() + 30
        while expected.encode() not in shown:
            assert time.monotonic() < deadline, f"{shell[0]} showed {shown}"
            if select.select([terminal], [], [], 0.1)[0]:
                shown += os.read(terminal, 4096)
    finally:
        os.kill(pid, 9)
        os.waitpid(pid, 0)
        os.close(terminal)


def check_completion(home):
    volume = home / "v"
    run("yore", "mount", "--bare", home / "store", volume)
    try:
        (volume / "f").touch()
        run("yore", "snapshot", "--name", "xylophone", volume)
        (home / ".bashrc").write_text(". /usr/share/bash-completion/bash_completion\n")
        (home / ".zshrc").write_text("autoload compinit; compinit -u\n")
        for shell in ("bash", "zsh"):
            press_tab([shell, "-i"], "yore restore v/f@x", "ylophone", home)
        offered = run("fish", "-c", "complete -C 'yore restore v/f --at x'", cwd=home,
                      env={"HOME": str(home), "XDG_DATA_DIRS": "/usr/local/share:/usr/share"})
        assert offered.stdout == "xylophone\n"
    finally:
        run("yore", "unmount", volume)


def check_installed(folder):
    home = folder / "home"
    (home / "v").mkdir(parents=True)
    os.chown(home, NOBODY, NOBODY)
    run_examples("README.md", home, user=NOBODY)
    assert "vstat" in run("vstat", "--help").stdout
    (folder / "program.c").write_text(PROGRAM)
    run("sh", "-c", "cc program.c $(pkgconf --cflags --libs yore) && ./a.out", cwd=folder)
    check_completion(home)


def test_make_install_and_uninstall(source):
    def scenario(folder):
        overlay_system(folder)
        make(source, "install")
        check_installed(folder)
        assert "yore restore" in run("man", "vstat").stdout
        make(source, "uninstall")
        assert run("find", folder / "usr.upper/local", "!", "-type", "d").stdout == ""

    with scratch_directory() as folder:
        in_child(scenario, folder, patience=600)


def test_prefix_and_destdir(source):
    with scratch_directory() as folder:
        make(source, "install", "PREFIX=/opt/yore", f"DESTDIR={folder}")
        prefix = folder / "opt/yore"
        assert listing(prefix) == ["bin", "include", "lib", "sbin", "share"]
        assert (prefix / "lib/systemd/user/yore@.service").is_file()
        assert os.readlink(prefix / "sbin/mount.yore") == "/opt/yore/bin/yore"
        make(source, "uninstall", "PREFIX=/opt/yore", f"DESTDIR={folder}")
        assert run("find", folder, "!", "-type", "d").stdout == ""


def test_the_debian_packages(source):
    def scenario(folder):
        overlay_system(folder)
        run("dpkg", "--install", *source.glob("build/deb/*.deb"))
        check_installed(folder)
        (folder / "files").mkdir()
        run("mount", "-t", "yore", folder / "files", folder / "files")
        run("yore", "unmount", folder / "files")
        run("dpkg", "--purge", "yore", "libyore-dev", "libyore1")
        assert shutil.which("yore") is None

    make(source, "deb")
    with scratch_directory() as folder:
        in_child(scenario, folder, patience=300)
