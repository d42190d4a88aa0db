"""The file systems under test. To add one, write a context manager and list it in CANDIDATES."""
import os
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path

from bench.process import Process
from bench.settings import BenchError, Settings

PATIENCE_SECONDS = 60


@dataclass(frozen=True)
class Mount:
    """An empty directory in a candidate, and the process that serves it, if any."""
    root: Path
    daemon: Process | None = None


def wait_until_mounted(daemon: subprocess.Popen[bytes], root: Path) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not os.path.ismount(root):
        if daemon.poll() is not None or time.monotonic() > deadline:
            raise BenchError(f"nothing was mounted by {daemon.args!r}")
        time.sleep(0.01)


def stop(daemon: subprocess.Popen[bytes], root: Path) -> None:
    # Lazily, so that it also works on a mount that is busy or dead.
    subprocess.run(["fusermount3", "-uzq", root], check=False)
    try:
        daemon.wait(PATIENCE_SECONDS)
    except subprocess.TimeoutExpired:
        daemon.kill()
        daemon.wait()


@contextmanager
def fuse_mount(settings: Settings, command: Sequence[str]) -> Iterator[Mount]:
    """Runs `command BACKING MOUNTPOINT`, which must stay in the foreground."""
    with tempfile.TemporaryDirectory(dir=settings.scratch) as home:
        backing, root = Path(home, "backing"), Path(home, "mount")
        backing.mkdir()
        root.mkdir()
        # In a session of its own, Ctrl-C does not reach it before we have unmounted.
        daemon = subprocess.Popen([*command, backing, root], start_new_session=True)
        try:
            wait_until_mounted(daemon, root)
            yield Mount(root, Process(daemon.pid))
        finally:
            stop(daemon, root)
        if daemon.returncode != 0:
            raise BenchError(f"{command[0]} ended with status {daemon.returncode}")


@contextmanager
def ext4(settings: Settings) -> Iterator[Mount]:
    """The scratch directory itself."""
    with tempfile.TemporaryDirectory(dir=settings.scratch) as root:
        yield Mount(Path(root))


def bindfs(settings: Settings) -> AbstractContextManager[Mount]:
    return fuse_mount(settings, ["bindfs", "-f", "--no-allow-other"])


def yore_bare(settings: Settings) -> AbstractContextManager[Mount]:
    return fuse_mount(settings, [str(settings.yore), "mount", "--bare", "-f"])


def yore_in_place(settings: Settings) -> AbstractContextManager[Mount]:
    """With the plain copy kept in the backing directory."""
    return fuse_mount(settings, [str(settings.yore), "mount", "-f"])


CANDIDATES: dict[str, Callable[[Settings], AbstractContextManager[Mount]]] = {
    "ext4": ext4,
    "bindfs": bindfs,
    "yore": yore_bare,
    "inplace": yore_in_place,
}
