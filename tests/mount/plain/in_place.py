"""Volumes that are mounted over their own plain copy."""

import contextlib
import os
import shutil
import stat
import tempfile
from pathlib import Path

import harness
import trees

UNFOLLOWED = ("inode", "atime", "ctime")


class InPlace(harness.Volume):
    """`path` is the directory, and `plain` leads to its plain files even while it is mounted."""

    def __init__(self, folder, external=False, **options):
        super().__init__(folder, **options)
        self.external = external
        self.store = self.store if external else self.path / ".yore"
        self._beneath = os.open(self.path, os.O_RDONLY)
        self.plain = Path(f"/proc/{os.getpid()}/fd/{self._beneath}")

    def __exit__(self, *failure):
        try:
            super().__exit__(*failure)
        finally:
            os.close(self._beneath)

    def mount_arguments(self):
        return [self.path, "--store", self.store] if self.external else [self.path]

    def try_mount(self, *args, **faults):
        """Runs `yore mount`, which may fail, with the FAULT_ settings of faulty_calls.c."""
        env = fault_environment(**faults) if faults else {}
        result = self.run("mount", *self.mount_arguments(), *args, env=env, status=None)
        if result.returncode == 0:
            self.daemon = harness.Daemon(self.status()["pid"], self.time_limit)
        return result

    @contextlib.contextmanager
    def without_follower(self):
        """Yields a --bare mount of the store, whose changes the next mount has to follow."""
        point = Path(tempfile.mkdtemp(dir=self.path.parent))
        os.chown(point, self.user or 0, self.user or 0)
        self.run("mount", "--bare", self.store, point)
        try:
            yield point
        finally:
            self.run("unmount", point)

    def drop_index(self):
        if self.is_mounted():
            self.run("unmount", self.path)
        super().drop_index()

    def crash(self):
        """kill -9, and takes the dead mount away."""
        self.kill()
        self.run("unmount", self.path)

    def scan(self, *args):
        """{path: what was found}"""
        rows = harness.json_lines(self.run("scan", "--json", *args, self.path).stdout)
        return {row["path"]: row["found"] for row in rows}

    def warnings(self):
        return [warning["text"] for warning in self.status()["warnings"]]

    def await_follower(self):
        harness.wait_until(lambda: self.status()["plain"]["backlog"] == 0)

    def conflicts(self):
        return [conflict["path"] for conflict in self.status()["plain"]["conflicts"]]

    def contents(self, name):
        """What the path has held, newest first."""
        found = [harness.read(self.path / name)]
        while (older := harness.read(self.path / f"{name}@~{len(found)}")) != "ENOENT":
            found.append(older)
        return found

    def assert_plain_is(self, tree, ignore=()):
        found = trees.differences(capture(self.plain), tree, (*UNFOLLOWED, *ignore))
        assert found == []

    def unmount_and_compare(self, ignore=()):
        tree = trees.capture(self.path)
        self.unmount()
        self.assert_plain_is(tree, ignore)

    def unmount_behind(self):
        """Unmounts while the plain copy cannot catch up, and gives the complaint."""
        complaint = self.run("unmount", self.path, status=1).stderr
        self.wait_for_exit()
        return complaint

    def assert_remount_adds_nothing(self):
        moment = self.moment()
        self.remount()
        assert self.moment() == moment


def fault_environment(**faults):
    return {"LD_PRELOAD": str(Path(shutil.which("yore")).with_name("faulty_calls.so")),
            "ASAN_OPTIONS": os.environ["ASAN_OPTIONS"] + ":verify_asan_link_order=0",
            **{f"FAULT_{name.upper()}": str(value) for name, value in faults.items()}}


def capture(root):
    """As trees.capture, without the store."""
    tree = {name: entry for name, entry in trees.capture(root).items()
            if name.split("/")[0] != ".yore"}
    if os.path.isdir(f"{root}/.yore") and ".yore" in os.listdir(root):
        tree["."]["links"] -= 1
    return tree


@contextlib.contextmanager
def mounted(kind, point, *options):
    """Another file system."""
    point.mkdir(parents=True, exist_ok=True)
    harness.run("mount", "-t", kind, *options, "none", point)
    try:
        yield point
    finally:
        harness.run("umount", "--lazy", "--recursive", point)


def shell(where, script, user=None):
    harness.run("sh", "-ec", script, cwd=where, user=user)


def with_open_fuse(scratch, scenario):
    """Calls `scenario` in a mount namespace where every user can use FUSE."""
    def prepare():
        harness.enter_private_namespace()
        with mounted("tmpfs", scratch / "dev") as devices:
            os.mknod(devices / "fuse", stat.S_IFCHR, os.stat("/dev/fuse").st_rdev)
            (devices / "fuse").chmod(0o666)
            harness.run("mount", "--bind", devices / "fuse", "/dev/fuse")
            scenario()

    harness.in_child(prepare)
