"""Three ways to edit a file, after Table 1 of the Wayback paper. Each yields after every save."""
import random
from collections.abc import Callable, Iterator
from pathlib import Path

from bench.settings import MIB, BenchError

DICTIONARY = Path("/usr/share/dict/words")
PATCH_SIZE = 1024
LINES = 2000

Pattern = Callable[["Saver", random.Random, int], Iterator[None]]


class Saver:
    """Saves a file as programs do: in place, or by renaming a new file over it."""

    def __init__(self, path: Path, by_rename: bool) -> None:
        self.path = path
        self.by_rename = by_rename

    def rewrite(self, content: bytes | bytearray) -> None:
        target = self.path.with_suffix(".tmp") if self.by_rename else self.path
        target.write_bytes(content)
        if self.by_rename:
            target.replace(self.path)

    def update(self, content: bytes | bytearray, start: int, end: int | None) -> None:
        """Writes only content[start:end]. With no end, first cuts the file off at `start`."""
        if self.by_rename:
            self.rewrite(content)
            return
        with self.path.open("r+b") as file:
            file.seek(start)
            if end is None:
                file.truncate()
            file.write(content[start:end])


def patch(content: bytearray, chance: random.Random) -> int:
    start = chance.randrange(len(content) - PATCH_SIZE)
    content[start:start + PATCH_SIZE] = chance.randbytes(PATCH_SIZE)
    return start


def binary_pokes(saver: Saver, chance: random.Random, edits: int) -> Iterator[None]:
    """One random KiB of a random MiB is overwritten."""
    content = bytearray(chance.randbytes(MIB))
    saver.rewrite(content)
    yield
    for _ in range(edits):
        start = patch(content, chance)
        saver.update(content, start, start + PATCH_SIZE)
        yield


def binary_rewrites(saver: Saver, chance: random.Random, edits: int) -> Iterator[None]:
    """5 to 20 KiB change, and the whole file is written again."""
    content = bytearray(chance.randbytes(MIB))
    saver.rewrite(content)
    yield
    for _ in range(edits):
        for _ in range(chance.randint(5, 20)):
            patch(content, chance)
        saver.rewrite(content)
        yield


def text_edits(saver: Saver, chance: random.Random, edits: int) -> Iterator[None]:
    """1 to 5 lines of random words are replaced, and the file is written again from there on."""
    if not DICTIONARY.exists():
        raise BenchError(f"{DICTIONARY} is missing; install wamerican")
    words = DICTIONARY.read_bytes().split()

    def sentences(count: int) -> list[bytes]:
        return [b" ".join(chance.choices(words, k=chance.randint(1, 20))) + b"\n"
                for _ in range(count)]

    lines = sentences(LINES)
    saver.rewrite(b"".join(lines))
    yield
    for _ in range(edits):
        first, count = chance.randrange(LINES - 5), chance.randint(1, 5)
        lines[first:first + count] = sentences(count)
        saver.update(b"".join(lines), len(b"".join(lines[:first])), None)
        yield


PATTERNS: list[Pattern] = [binary_pokes, binary_rewrites, text_edits]
