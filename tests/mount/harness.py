"""Mounts volumes and acts on them as any user. Nothing here waits without a limit."""

import contextlib
import errno
import json
import os
import pickle
import random
import select
import shutil
import signal
import stat
import subprocess
import tempfile
import threading
import time
import traceback
from pathlib import Path

import linux

# Each user's group has the same number. Only NOBODY has an account, which fusermount3 needs.
ALICE, BOB, NOBODY = 61001, 61002, 65534
KIB, MIB, GIB = 1 << 10, 1 << 20, 1 << 30
PATIENCE = 60  # seconds for one command
SCRATCH_PREFIX = "yore-test-"


def run(*command, status=0, user=None, env=None, **options):
    """Runs a command and checks its exit status, unless `status` is None. `env` adds variables."""
    if user is not None:
        options.update(user=user, group=user, extra_groups=[])
    if "input" not in options:
        options["stdin"] = subprocess.DEVNULL
    options.setdefault("cwd", "/")
    result = subprocess.run(command, env={**os.environ, **(env or {})}, timeout=PATIENCE,
                            capture_output=True, encoding="utf-8", errors="surrogateescape",
                            **options)
    if status is not None and result.returncode != status:
        raise AssertionError(f"{command} exited with {result.returncode}, not {status}:\n"
                             + ascii(result.stdout[-2000:] + result.stderr[-2000:]))
    return result


def json_lines(text):
    return [json.loads(line) for line in text.split("\n") if line]


def outcome(function, *args, **keywords):
    """What the call returns, or the name of its errno."""
    try:
        return function(*args, **keywords)
    except OSError as error:
        return errno.errorcode[error.errno]


def read(path):
    """A file's text, or the name of the errno."""
    return outcome(Path(path).read_text)


def listing(path):
    """A directory's names in order, or the name of the errno."""
    return outcome(lambda: sorted(os.listdir(path)))


def mode(path):
    return os.lstat(path).st_mode & 0o7777


def at(path, moment):
    return Path(f"{path}@{moment}")


def noise(size, seed=0):
    """Bytes that do not compress."""
    return random.Random(seed).randbytes(size)


def populate(root, files):
    """Writes {relative path: text or bytes}, making directories as needed."""
    for name, content in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(content.encode() if isinstance(content, str) else content)


@contextlib.contextmanager
def opened(path, flags=os.O_RDWR | os.O_CREAT, permissions=0o644):
    fd = os.open(path, flags, permissions)
    try:
        yield fd
    finally:
        os.close(fd)


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.005)


def within(seconds, attempt):
    """For steps that mean something only if they are quick: repeats them until they were."""
    deadline = time.monotonic() + PATIENCE
    while True:
        began = time.monotonic()
        result = attempt()
        if time.monotonic() - began < seconds:
            return result
        assert time.monotonic() < deadline, f"never done within {seconds} s"


def instant():
    """A Unix time with a fraction, clear of the changes before and after the call."""
    time.sleep(0.015)
    seconds, nanoseconds = divmod(time.time_ns(), 10**9)
    time.sleep(0.015)
    return f"{seconds}.{nanoseconds:09}"


def in_child(function, *args, patience=PATIENCE):
    """Calls `function` in a forked process and returns its result."""
    reader, writer = os.pipe()
    pid = os.fork()
    if pid == 0:
        try:
            with open(writer, "wb") as pipe:
                try:
                    pipe.write(pickle.dumps((function(*args), None)))
                except BaseException:
                    pipe.write(pickle.dumps((None, traceback.format_exc())))
        finally:
            os._exit(0)
    os.close(writer)
    try:
        with open(reader, "rb") as pipe:
            assert select.select([pipe], [], [], patience)[0], "the child did not answer"
            result, failure = pickle.load(pipe)
    finally:
        os.kill(pid, signal.SIGKILL)
        os.waitpid(pid, 0)
    if failure:
        raise AssertionError(f"the child failed:\n{failure}")
    return result


def as_user(uid, function, *args, groups=()):
    """The `outcome` of a call that another user makes."""
    def call():
        os.setgroups(groups)
        os.setgid(uid)
        os.setuid(uid)
        return outcome(function, *args)
    return in_child(call)


def mounts():
    """{mount point: its options} in this process's mount namespace."""
    table = Path("/proc/self/mounts").read_bytes().splitlines()
    return {Path(os.fsdecode(point.replace(b"\\040", b" "))): set(options.decode().split(","))
            for _, point, _, options, _, _ in (row.split(b" ") for row in table)}


def enter_private_namespace():
    """Gives this process a mount table of its own. Call it under `in_child`."""
    linux.unshare_mounts()
    # Copies of the mounts of tests that run in parallel would keep their daemons alive.
    for point in mounts():
        if SCRATCH_PREFIX in str(point):
            outcome(linux.detach, point)


def replace_fuse_device(scratch, permissions):
    """Shows this process alone a /dev/fuse with these permissions, or none."""
    enter_private_namespace()
    devices = scratch / "dev"
    devices.mkdir()
    run("mount", "-t", "tmpfs", "-o", "mode=755", "devices", devices)
    for name in ["null", "zero", "random", "urandom", "tty"] + (["fuse"] if permissions else []):
        os.mknod(devices / name, stat.S_IFCHR, os.stat(f"/dev/{name}").st_rdev)
        (devices / name).chmod(permissions if name == "fuse" else 0o666)
    (devices / "pts").mkdir()
    run("mount", "-t", "devpts", "-o", "newinstance,ptmxmode=666", "terminals", devices / "pts")
    (devices / "ptmx").symlink_to("pts/ptmx")
    (devices / "fd").symlink_to("/proc/self/fd")
    run("mount", "--rbind", devices, "/dev")


@contextlib.contextmanager
def scratch_directory():
    """Unlike pytest's tmp_path, other users can enter it."""
    folder = Path(tempfile.mkdtemp(prefix=SCRATCH_PREFIX)).resolve()
    folder.chmod(0o755)
    try:
        yield folder
    finally:
        for point in sorted(mounts(), reverse=True):
            if folder in point.parents:
                linux.detach(point)
        shutil.rmtree(folder)


class Daemon:
    """A running daemon, held by a descriptor so that a signal cannot reach a reused pid."""

    def __init__(self, pid, time_limit):
        self.pid = pid
        self._fd = os.pidfd_open(pid)
        # No signal but SIGKILL frees a test from a call that a stuck daemon never answers.
        self._watchdog = threading.Timer(time_limit, self.send, [signal.SIGKILL])
        self._watchdog.daemon = True
        self._watchdog.start()

    def send(self, number):
        with contextlib.suppress(ProcessLookupError):
            signal.pidfd_send_signal(self._fd, number)

    def has_gone(self, within=0):
        return bool(select.select([self._fd], [], [], within)[0])

    def end(self):
        self._watchdog.cancel()
        self.send(signal.SIGKILL)
        assert self.has_gone(within=PATIENCE)
        os.close(self._fd)


class Volume:
    """A store and its mount point, both in `folder`. Leaving the `with` block unmounts it."""

    def __init__(self, folder, user=None, time_limit=PATIENCE):
        self.store = folder / "store"
        self.path = folder / "mnt"
        self.user = user
        self.time_limit = time_limit
        self.daemon = None
        self.path.mkdir(parents=True)
        if user is not None:
            os.chown(folder, user, user)
            os.chown(self.path, user, user)

    def __enter__(self):
        return self

    def __exit__(self, *failure):
        try:
            if self.daemon:
                self.unmount()
        finally:
            if self.daemon:
                self.kill()
            if self.is_mounted():
                linux.detach(self.path)

    def run(self, *args, **options):
        """Runs `yore ARGS`, by default as the volume's owner. Takes the options of `run`."""
        return run("yore", *args, **{"user": self.user, **options})

    def mount_arguments(self):
        """What follows `yore mount`. Another kind of mount overrides this."""
        return ["--bare", self.store, self.path]

    def mount(self, *args, zone=None, clock=None):
        """`zone` is the daemon's TZ. `clock` is the Unix time that it takes the present for."""
        env = {"TZ": zone} if zone else {}
        if clock is not None:
            env["CLOCK_SHIFT"] = str(int(clock - time.time()))
            env["LD_PRELOAD"] = str(Path(shutil.which("yore")).with_name("shifted_clock.so"))
            env["ASAN_OPTIONS"] = os.environ["ASAN_OPTIONS"] + ":verify_asan_link_order=0"
        self.run("mount", *self.mount_arguments(), *args, env=env)
        self.daemon = Daemon(self.status()["pid"], self.time_limit)
        return self

    def unmount(self):
        assert not self.daemon.has_gone(), "the daemon crashed, or hung and was killed"
        self.run("unmount", self.path)
        assert self.daemon.has_gone(), "unmount returned before the daemon had gone"
        assert not self.is_mounted()
        self.kill()

    def remount(self, *args, **options):
        self.unmount()
        self.mount(*args, **options)

    def kill(self):
        """kill -9. The dead mount stays where it is."""
        self.daemon.end()
        self.daemon = None

    def wait_for_exit(self):
        """For a daemon that was told to stop by other means than `unmount`."""
        assert self.daemon.has_gone(within=PATIENCE), "the daemon is still running"
        self.kill()

    def drop_index(self):
        assert not self.daemon, "unmount or kill first"
        shutil.rmtree(self.store / "index")

    def is_mounted(self):
        return self.path in mounts()

    def status(self):
        """The exit status must say whether there are problems."""
        result = self.run("status", "--json", self.path, status=None)
        assert result.stdout, result.stderr
        status = json.loads(result.stdout)
        assert result.returncode == bool(status["problems"])
        return status

    def moment(self):
        """The present, as "r12"."""
        return self.status()["moment"]

    def at(self, moment):
        """The root at a moment."""
        return self.path / f".@{moment}"

    def log(self, *args, path=".", **options):
        """The rows of `yore log --json`, newest first."""
        return json_lines(self.run("log", "--json", *args, self.path / path, **options).stdout)

    def store_files(self, folder):
        return sorted(path for path in (self.store / folder).rglob("*") if path.is_file())

    def logged_bytes(self):
        """How much the log holds, not counting zeros, which may be room set aside."""
        segments = (path.read_bytes() for path in self.store_files("log"))
        return sum(len(segment) - segment.count(0) for segment in segments)
