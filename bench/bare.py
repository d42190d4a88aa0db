"""A bare volume that a benchmark can unmount, kill and mount again."""
import json
import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bench.process import Process
from bench.settings import Settings


class Bare:
    def __init__(self, yore: Path, home: Path) -> None:
        self.yore = yore
        self.store, self.root = home / "store", home / "mount"
        self.root.mkdir()

    def call(self, *arguments: str | Path) -> bytes:
        return subprocess.check_output([self.yore, *arguments])

    def status(self, key: str) -> str:
        return str(json.loads(self.call("status", "--json", self.root))[key])

    def daemon(self) -> Process:
        return Process(int(self.status("pid")))

    def mount(self) -> float:
        """Returns the seconds that it took."""
        start = time.perf_counter()
        self.call("mount", "--bare", self.store, self.root)
        return time.perf_counter() - start

    def unmount(self) -> None:
        self.call("unmount", self.root)

    def remount(self) -> None:
        """Empties the daemon's caches, and the kernel's of the mount."""
        self.unmount()
        self.mount()

    def kill(self) -> None:
        os.kill(self.daemon().pid, signal.SIGKILL)
        subprocess.run(["fusermount3", "-uz", self.root], check=True)

    def chill(self) -> None:
        """Mounts again, with none of the store in any cache."""
        self.unmount()
        for path in self.store.rglob("*"):
            if path.is_file():
                with open(path, "rb") as file:
                    os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        self.mount()


@contextmanager
def bare(settings: Settings) -> Iterator[Bare]:
    with tempfile.TemporaryDirectory(dir=settings.scratch) as home:
        volume = Bare(settings.yore, Path(home))
        volume.mount()
        try:
            yield volume
        finally:
            if subprocess.run([settings.yore, "unmount", volume.root]).returncode:
                subprocess.run(["fusermount3", "-uzq", volume.root], check=False)
