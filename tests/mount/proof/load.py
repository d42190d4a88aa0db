"""Processes that keep a volume busy, and check all that they read against what they wrote."""

import collections
import itertools
import json
import mmap
import multiprocessing
import os
import random
import shutil
import struct
import time
import traceback
import zlib

from harness import KIB, PATIENCE, json_lines, opened, outcome

WORKERS = 8
FILES = 12  # of each worker
LARGEST = 192 * KIB
RECORD = 64
RECORDS = 500  # of each worker; a volume that kept growing would hide a leak


def sealed(rng):
    """Bytes that show by themselves whether they are whole."""
    body = rng.randbytes(rng.randrange(8 * KIB))
    return struct.pack("<I", zlib.crc32(body)) + body


def is_sealed(data):
    return len(data) >= 4 and struct.unpack_from("<I", data)[0] == zlib.crc32(data[4:])


def record(worker, number):
    return f"{worker} {number}".ljust(RECORD - 1).encode() + b"\n"


class Actor:
    """Calls its methods that start with do_, at random, until it is told to stop."""

    pause = 0

    def __init__(self, volume, number):
        self.volume, self.number, self.rng = volume, number, random.Random(number)
        self.counts = collections.Counter()

    def run(self, stop, results):
        actions = sorted(name for name in dir(self) if name.startswith("do_"))
        try:
            self.begin()
            while not stop.wait(self.pause) or not self.counts:
                for name in self.rng.sample(actions, len(actions)):
                    getattr(self, name)()
                    self.counts[name[3:]] += 1
            results.put((self.counts, self.finish(), None))
        except BaseException:
            stop.set()
            results.put((self.counts, {}, f"{type(self).__name__}: {traceback.format_exc()}"))

    def begin(self):
        pass

    def finish(self):
        """{path: bytes} that must be there afterwards."""
        return {}


class Worker(Actor):
    """Has files of its own, whose content it knows, and shares a directory with the others."""

    def begin(self):
        self.home = self.volume.path / f"worker{self.number}"
        self.common = self.volume.path / "common"
        self.files = {}
        self.home.mkdir()

    def finish(self):
        return {path: bytes(data) for path, data in self.files.items()}

    def any_path(self):
        return self.home / str(self.rng.randrange(FILES))

    def any_file(self):
        path = self.any_path()
        if path not in self.files:
            path.touch()
            self.files[path] = bytearray()
        return path, self.files[path]

    def any_data(self):
        size = self.rng.choice([self.rng.randrange(1, 200), self.rng.randrange(1, LARGEST // 8)])
        return self.rng.choice([self.rng.randbytes(size), (b"a line of text\n" * size)[:size]])

    def do_write(self):
        path, content = self.any_file()
        with opened(path) as fd:
            for _ in range(self.rng.randint(1, 3)):
                data, offset = self.any_data(), self.rng.randrange(min(len(content) + 99, LARGEST))
                assert os.pwrite(fd, data, offset) == len(data)
                content.extend(bytes(max(0, offset - len(content))))
                content[offset:offset + len(data)] = data
            if self.rng.random() < 0.02:
                os.fsync(fd)

    def do_write_through_a_mapping(self):
        path, content = self.any_file()
        if content:
            with opened(path) as fd, mmap.mmap(fd, 0) as mapping:
                offset = self.rng.randrange(len(content))
                mapping[offset] = content[offset] = self.rng.randrange(256)

    def do_save(self):
        path, data = self.any_path(), self.any_data()
        draft = self.rng.choice([path, self.home / "draft"])
        draft.write_bytes(data)
        draft.rename(path)
        self.files[path] = bytearray(data)

    def do_truncate(self):
        path, content = self.any_file()
        size = self.rng.randrange(len(content) + 99)
        os.truncate(path, size)
        content[:] = content[:size].ljust(size, b"\0")

    def do_copy(self):
        (source, content), (target, _) = self.any_file(), self.any_file()
        if source != target:
            with opened(source) as reader, opened(target, os.O_WRONLY | os.O_TRUNC) as writer:
                while os.copy_file_range(reader, writer, LARGEST):
                    pass
            self.files[target] = bytearray(content)

    def do_rename(self):
        (source, _), target = self.any_file(), self.any_path()
        source.rename(target)
        self.files[target] = self.files.pop(source)

    def do_remove_while_open(self):
        path, content = self.any_file()
        with opened(path) as fd:
            path.unlink()
            del self.files[path]
            assert read_uncached(fd) == content

    def do_set_attributes(self):
        path, _ = self.any_file()
        value = self.rng.randbytes(20)
        path.chmod(self.rng.choice([0o600, 0o644]))
        os.setxattr(path, "user.load", value)
        assert os.getxattr(path, "user.load") == value

    def do_read(self):
        for _ in range(3):
            path, content = self.any_file()
            with opened(path) as fd:
                assert read_uncached(fd) == content, path
        assert set(self.home.iterdir()) == set(self.files)
        assert os.statvfs(self.home).f_bavail

    def do_make_and_remove_a_tree(self):
        (self.home / "tree/below").mkdir(parents=True)
        (self.home / "tree/below/link").symlink_to("target")
        (self.home / "tree/below").rename(self.home / "tree/moved")
        assert os.readlink(self.home / "tree/moved/link") == "target"
        shutil.rmtree(self.home / "tree")

    def do_share(self):
        draft = self.common / f"draft{self.number}"
        draft.write_bytes(sealed(self.rng))
        draft.rename(self.common / "saved")
        assert is_sealed((self.common / "saved").read_bytes())

    def do_append(self):
        if self.counts["record"] < RECORDS:
            with opened(self.common / "journal", os.O_WRONLY | os.O_APPEND) as fd:
                os.write(fd, record(self.number, self.counts["record"]))
            self.counts["record"] += 1

    def do_read_the_past(self):
        """Pruning may take a version at any time, but what is read must be one."""
        past = outcome((self.common / f"saved@~{self.rng.randint(1, 3)}").read_bytes)
        assert past in ("ENOENT", "ENODATA", "ESTALE") or is_sealed(past), past


def read_uncached(fd):
    os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
    return os.pread(fd, 2 * LARGEST, 0)


def check_journal(path):
    """Every append is there once, whole, and in its worker's order. Returns how many."""
    counts = collections.Counter()
    with open(path, "rb") as journal:
        while line := journal.read(RECORD):
            worker = int(line.split()[0])
            assert line == record(worker, counts[worker])
            counts[worker] += 1
    return counts.total()


def tree_of(root):
    return {path.name: path.read_bytes() for path in root.iterdir()}


class Historian(Actor):
    """Takes snapshots of a tree of its own, spoils the tree and restores it; clones and merges."""

    pause = 0.05

    def begin(self):
        self.home = self.volume.path / "historian"
        self.names = (f"load{number}" for number in itertools.count())
        self.snapshots = {}
        self.home.mkdir()

    def finish(self):
        return {self.home / name: data for name, data in tree_of(self.home).items()}

    def edit(self, root):
        (root / str(self.rng.randrange(FILES))).write_bytes(sealed(self.rng))

    def do_snapshot(self):
        self.edit(self.home)
        name = next(self.names)
        self.volume.run("snapshot", self.home, "--name", name)
        self.snapshots[name] = tree_of(self.home)
        if len(self.snapshots) > 4:
            oldest = next(iter(self.snapshots))
            assert tree_of(self.home.with_name(f"historian@{oldest}")) == self.snapshots.pop(oldest)
            self.volume.run("snapshot", self.home, "--delete", oldest, "--yes")

    def do_restore(self):
        self.do_snapshot()
        self.edit(self.home)
        self.rng.choice(sorted(self.home.iterdir())).unlink()
        name = self.rng.choice(sorted(self.snapshots))
        self.volume.run("restore", self.home, "--at", name)
        assert tree_of(self.home) == self.snapshots[name]

    def do_clone_and_merge(self):
        name = next(self.names)
        self.volume.run("clone", name, self.volume.path)
        clone = self.volume.path / ".yore/clones" / name / "historian"
        self.edit(clone)
        expected = tree_of(clone)
        self.volume.run("merge", name, self.volume.path)
        assert tree_of(self.home) == expected
        self.volume.run("clone", "--delete", name, self.volume.path, "--yes")

    def do_look(self):
        assert self.volume.log("--limit", "50", path="common")
        assert json_lines(self.volume.run("status", "--json", self.volume.path).stdout)


class Janitor(Actor):
    """Packs, and drops all history that nothing protects."""

    pause = 0.2

    def do_pack(self):
        self.volume.run("pack", self.volume.path)

    def do_prune(self):
        before = self.volume.moment()
        self.volume.run("prune", self.volume.path, "--before", before, "--yes")


def descriptors(pid):
    """What each of a process's descriptors leads to."""
    return sorted(outcome(os.readlink, entry) for entry in os.scandir(f"/proc/{pid}/fd"))


def disk_used(folder):
    """In KiB. Files come and go meanwhile."""
    found = [outcome(os.stat, os.path.join(parent, name))
             for parent, _, names in os.walk(folder) for name in names]
    return sum(status.st_blocks // 2 for status in found if status != "ENOENT")


def sample(volume):
    """The daemon's own memory in KiB, without mapped files, and what else it takes."""
    pid = volume.daemon.pid
    with open(f"/proc/{pid}/status") as file:
        status = {line.split(":")[0]: line.split()[-2:] for line in file}
    return {"memory": int(status["RssAnon"][0]), "descriptors": len(descriptors(pid)),
            "threads": int(status["Threads"][1]), "disk": disk_used(volume.store)}


def apply_load(volume, seconds):
    """Returns how often each thing was done, {path: bytes}, and samples taken of the daemon."""
    (volume.path / "common").mkdir()
    (volume.path / "common/journal").touch()
    context = multiprocessing.get_context("fork")
    stop, results = context.Event(), context.Queue()
    actors = [kind(volume, number)
              for number, kind in enumerate([Worker] * WORKERS + [Historian, Janitor])]
    processes = [context.Process(target=actor.run, args=(stop, results)) for actor in actors]
    samples, deadline = [], time.monotonic() + seconds
    try:
        for process in processes:
            process.start()
        while not stop.wait(min(1, seconds / 20)) and time.monotonic() < deadline:
            samples.append(sample(volume))
        stop.set()
        ends = [results.get(timeout=2 * PATIENCE) for _ in processes]  # or else it is a deadlock
    except BaseException:
        volume.kill()  # nothing else frees a process from a call that is never answered
        raise
    finally:
        for process in processes:
            if process.pid:
                process.kill()
                process.join()
    failures = [failure for _, _, failure in ends if failure]
    assert not failures, "\n".join(failures)
    counts = sum((counts for counts, _, _ in ends), collections.Counter())
    print(json.dumps(dict(sorted(counts.items()))))
    return counts, {path: data for _, files, _ in ends for path, data in files.items()}, samples
