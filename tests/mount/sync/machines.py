"""Several machines on one host: each is a mount with a store of its own."""

import contextlib
import json
import os
import socket

import harness
import trees

PASSPHRASE = "correct horse"


class Machine(harness.Volume):
    """Reaches a directory remote through a link of its own, so that it can be cut off alone."""

    def __init__(self, folder, remote, environment=None, **options):
        super().__init__(folder, **options)
        self.name = folder.name
        self.remote = remote
        self.environment = {"YORE_PASSPHRASE": PASSPHRASE, **(environment or {})}
        self.url = remote
        if not str(remote).startswith("s3://"):
            self.cable = folder / "cable"
            self.url = self.cable / remote.name
            self.connect()

    def connect(self):
        if not self.cable.is_symlink():
            self.cable.symlink_to(self.remote.parent)

    def disconnect(self):
        self.cable.unlink(missing_ok=True)

    def enrol(self, *command, interval=0, env=None, **options):
        return self.run(*command, "--name", self.name, "--interval", str(interval),
                        env={**self.environment, **(env or {})}, **options)

    def add(self, *args, **options):
        return self.enrol("remote", "add", self.url, self.path, *args, **options)

    def join(self, *args, **options):
        result = self.enrol("join", self.url, self.path, "--store", self.store, "--bare", *args,
                            **options)
        if result.returncode == 0:
            self.daemon = harness.Daemon(self.status()["pid"], self.time_limit)
        return result

    def sync(self):
        """The summary. The exit status must say whether there are conflicts."""
        result = self.run("sync", "--json", self.path, status=None)
        assert result.stdout, result.stderr
        summary = json.loads(result.stdout)
        assert result.returncode == bool(summary["conflicts"])
        return summary

    def sync_error(self):
        result = self.run("sync", self.path, status=1)
        assert not result.stdout
        return result.stderr

    def conflicts(self):
        rows = harness.json_lines(self.run("conflicts", "--json", self.path).stdout)
        return {row["path"]: [side["name"] for side in row["sides"]] for row in rows}

    def resolve(self, path, keep):
        """Deletes the other sides of a conflict, as a user would."""
        conflict = self.path / path
        inode = conflict.stat().st_ino
        for side in set(os.listdir(conflict)) - {keep}:
            harness.run("rm", "-r", conflict / side)
        harness.wait_until(lambda: harness.outcome(lambda: conflict.lstat().st_ino) != inode)

    def ask(self, command):
        """The rows and the result of a request to the daemon."""
        address = json.loads(os.getxattr(self.path, "system.yore.control"))
        request = {"command": command, "place": address["place"], "path": ""}
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(harness.PATIENCE)
            connection.connect("\0" + address["socket"])
            connection.sendall(json.dumps(request).encode() + b"\n")
            with connection.makefile() as stream:
                *rows, last = harness.json_lines(stream.read())
        assert "done" in last, last
        return [reply["row"] for reply in rows if "progress" not in reply["row"]], last["done"]

    def prune_remote(self):
        """Leaves this machine's own history alone."""
        return self.ask("prune-remote")

    def write(self, name, content):
        harness.populate(self.path, {name: content})

    def read(self, name):
        return harness.read(self.path / name)

    def tree(self):
        return trees.capture(self.path)


class Fleet(contextlib.ExitStack):
    """The machines of one volume. Leaving the `with` block unmounts them."""

    def __init__(self, folder, remote=None, time_limit=harness.PATIENCE):
        super().__init__()
        self.folder = folder
        self.time_limit = time_limit
        self.remote = remote
        if not remote:
            (folder / "disk").mkdir()
            self.remote = folder / "disk/remote"

    def new(self, name, environment=None):
        return self.enter_context(Machine(self.folder / name, self.remote, environment,
                                          time_limit=self.time_limit))

    def found(self, name, *args, files=None, environment=None, **options):
        """The first member, whose files have been sent."""
        machine = self.new(name, environment).mount()
        harness.populate(machine.path, files or {})
        machine.add(*args, **options)
        machine.sync()
        return machine

    def join(self, name, *args, environment=None, **options):
        machine = self.new(name, environment)
        machine.join(*args, **options)
        return machine

    def objects(self, folder=""):
        """The files of a directory remote."""
        return sorted(path for path in (self.remote / folder).rglob("*") if path.is_file())

    def size(self):
        return sum(path.stat().st_size for path in self.objects())


def converge(*machines):
    """Syncs all, and checks that they then show the same. A merge sets its own ctimes."""
    for _ in range(12):  # a conflict that is left with one side dissolves wherever that is seen
        if not any([machine.sync()["sent_bytes"] for machine in machines]):
            break
    else:
        raise AssertionError("the machines keep sending")
    expected = machines[0].tree()
    for machine in machines[1:]:
        trees.assert_shows(machine.path, expected, ignore=["ctime"])


def flip_a_byte(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
