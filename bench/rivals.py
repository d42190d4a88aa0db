"""The candidates that need more than a package: btrfs on a loop device, and libfuse's example."""
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from bench import candidates
from bench.candidates import Mount, fuse_mount
from bench.settings import GIB, BenchError, Settings

EXAMPLE = Path("/usr/share/doc/libfuse3-dev/examples/passthrough_ll.c")


@contextmanager
def btrfs(settings: Settings) -> Iterator[Mount]:
    with tempfile.TemporaryDirectory(dir=settings.scratch) as home:
        image, root = Path(home, "image"), Path(home, "mount")
        root.mkdir()
        with open(image, "wb") as file:
            file.truncate(8 * GIB)
        subprocess.run(["mkfs.btrfs", "-q", image], check=True, stdout=subprocess.DEVNULL)
        subprocess.run(["mount", "-o", "loop", image, root], check=True)
        try:
            yield Mount(root)
        finally:
            subprocess.run(["umount", "--lazy", root], check=True)


def passthrough_ll(settings: Settings) -> AbstractContextManager[Mount]:
    program = settings.scratch / "passthrough_ll"
    if not program.exists():
        if not EXAMPLE.exists():
            raise BenchError(f"{EXAMPLE} is missing; leave passthrough_ll out of --candidates")
        flags = subprocess.check_output(["pkgconf", "--cflags", "--libs", "fuse3"], text=True)
        subprocess.run(["cc", "-O2", "-w", EXAMPLE, "-o", program, *flags.split()], check=True)
    # It holds a descriptor for each inode that the kernel knows.
    script = 'ulimit -n "$(ulimit -Hn)"; exec "$0" -f -o "cache=always,source=$1" "$2"'
    return fuse_mount(settings, ["sh", "-c", script, str(program)])


CANDIDATES = {"ext4": candidates.ext4, "btrfs": btrfs, "passthrough_ll": passthrough_ll,
              **candidates.CANDIDATES}
