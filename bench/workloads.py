"""Ten jobs that run in any directory. Each may use what the ones before it have left there."""
import os
import random
import sqlite3
import subprocess
import sysconfig
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from bench.settings import MIB

PAGE = 4096
BIG_FILE_BYTES = 256 * MIB


@dataclass(frozen=True)
class Site:
    directory: Path
    archive: Path

    def shell(self, command: str, *arguments: Path) -> None:
        subprocess.run(["sh", "-c", command, "sh", *arguments], cwd=self.directory, check=True,
                       stdout=subprocess.DEVNULL)


# It may return a figure of its own, in seconds, to stand for its wall time.
Workload = Callable[[Site], float | None]


def make_archive(folder: Path) -> Path:
    """A real source tree: the system's C and C++ headers."""
    path = folder / "headers.tar"
    folders = ["linux", sysconfig.get_config_var("MULTIARCH"), "c++"]
    subprocess.run(["tar", "cf", path, "-C", "/usr/include", *folders], check=True)
    return path


def untar(site: Site) -> None:
    site.shell('tar xf "$1"', site.archive)


def stat_tree(site: Site) -> None:
    site.shell("ls -lR")


def read_tree(site: Site) -> None:
    # Writing straight to /dev/null, grep would stop reading each file at its first match.
    site.shell("grep -rc define . | wc -l")


def git_commit(site: Site) -> None:
    site.shell("git init -q . && git add -A && "
               "git -c gc.auto=0 -c user.name=a -c user.email=a@b commit -qm x")


def remove_tree(site: Site) -> None:
    site.shell("rm -rf .git ./*")


def sequential_write(site: Site) -> None:
    block = bytearray(os.urandom(MIB))
    with open(site.directory / "big", "wb", buffering=0) as file:
        for number in range(BIG_FILE_BYTES // MIB):
            block[::PAGE] = bytes([number % 256]) * (MIB // PAGE)  # no two pages are alike
            file.write(block)
        os.fsync(file)


def sequential_read(site: Site) -> None:
    with open(site.directory / "big", "rb", buffering=0) as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        while file.read(MIB):
            pass


def random_overwrite(site: Site) -> None:
    generator = random.Random(1)
    with open(site.directory / "big", "r+b", buffering=0) as file:
        for _ in range(20_000):
            data = generator.randbytes(PAGE)
            os.pwrite(file.fileno(), data, generator.randrange(0, BIG_FILE_BYTES, PAGE))
        os.fsync(file)


def small_appends(site: Site) -> None:
    with open(site.directory / "log", "ab", buffering=0) as file:
        for number in range(20_000):
            file.write(b"%099d\n" % number)


def sqlite_commits(site: Site) -> None:
    with closing(sqlite3.connect(site.directory / "db")) as database:
        database.execute("create table t(a, b)")
        for number in range(200):
            database.execute("insert into t values(?, ?)", (number, "x" * 200))
            database.commit()


WORKLOADS: list[Workload] = [
    untar, stat_tree, read_tree, git_commit, remove_tree,
    sequential_write, sequential_read, random_overwrite, small_appends, sqlite_commits,
]
