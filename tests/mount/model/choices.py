"""Random arguments, drawn so that operations meet each other and the edges of blocks."""

import os
import random
from typing import NamedTuple

from harness import ALICE, BOB, KIB, MIB, noise

NAMES = ["a", "b", "c", "d", "e", "f", "with space", "icon@2x.png", "@types", "é", "\udcff\udcfe",
         "n" * 255]
BOUNDARIES = {0: 10, 4 * KIB: 6, 8 * KIB: 2, 64 * KIB: 4, 128 * KIB: 2, MIB: 2, 2 * MIB: 0.5}
LENGTHS = {16: 8, 300: 6, 9 * KIB: 6, 140 * KIB: 2, MIB + 64 * KIB: 0.3}
HANDLES = 4
DEEPEST = 4


class Data(NamedTuple):
    """Bytes with a short description. Seeds repeat, so content does too; seed 0 is zeros."""

    length: int
    seed: int

    def __bytes__(self):
        return noise(self.length, self.seed) if self.seed else bytes(self.length)


class Choices(random.Random):
    """Looks only at the ordinary directory, so a seed gives one run whatever the volume does."""

    def __init__(self, seed, reference):
        super().__init__(seed)
        self.reference = reference

    def weighted(self, weights):
        return self.choices(list(weights), list(weights.values()))[0]

    def _walk(self, prefix=""):
        with os.scandir(self.reference / prefix) as entries:
            found = sorted(entries, key=lambda entry: entry.name)
        for entry in found:
            yield prefix + entry.name, entry
            if entry.is_dir(follow_symlinks=False):
                yield from self._walk(f"{prefix}{entry.name}/")

    def _existing(self, wanted):
        """Nearly always a path that is `wanted`; otherwise one that is likely to be refused."""
        entries = list(self._walk())
        if self.random() < 0.06:
            path = self.choice([path for path, _ in entries] or NAMES)
            return self.choice([path, f"{path}/{self.choice(NAMES)}", "n" * 256])
        return self.choice([path for path, entry in entries if wanted(entry)] or NAMES)

    def anything(self):
        return self._existing(lambda entry: True)

    def file(self):
        return self._existing(lambda entry: entry.is_file(follow_symlinks=False))

    def directory(self):
        return self._existing(lambda entry: entry.is_dir(follow_symlinks=False))

    def name(self):
        """A path in some directory, which may be taken."""
        parents = [f"{path}/" for path, entry in self._walk()
                   if entry.is_dir(follow_symlinks=False) and path.count("/") < DEEPEST]
        return self.choice(["", *parents]) + self.choice(NAMES)

    def target(self):
        """A symlink's target. None leads upwards, so no operation can leave the tree."""
        return self.choice([*NAMES, "a/b", "far/" * 200])

    def offset(self):
        distance = self.choice([0, 0, 1, -1, self.randint(-100, 100), self.randint(-5000, 5000)])
        return max(0, self.weighted(BOUNDARIES) + distance)

    def length(self):
        if self.random() < 0.15:
            return self.choice([4 * KIB, 8 * KIB, 64 * KIB])
        return self.randint(1, self.weighted(LENGTHS))

    def data(self):
        return Data(self.length(), self.randrange(12))

    def mode(self):
        return self.getrandbits(self.choice([9, 9, 12]))

    def owner(self):
        return self.choice([-1, 0, ALICE, BOB])

    def time(self):
        return self.randrange(-10**18, 2 * 10**18)

    def handle(self):
        return self.randrange(HANDLES)

    def xattr(self):
        return self.choice(["user.a", "user.b", "user.longer.name", "trusted.t"])
