"""Three machines edit at random, while cut off, racing, with skewed clocks, and being killed."""

import contextlib
import os
import random
import shutil
import subprocess
import time

import pytest

import harness
import trees
from machines import Fleet, converge

NAMES = ["f", "g", "h"]
FOLDERS = ["x", "y"]
SKEWS = [0, -86400, 3600]


class Run:
    def __init__(self, fleet, seed, prunes):
        self.random = random.Random(seed)
        self.saved = []  # (path, content)
        self.count = 0
        self.prunes = prunes
        self.machines = [fleet.found("a", files={"f": "start"}), fleet.join("b"),
                         fleet.join("c", *(["--mode", "lazy"] if seed % 2 else []))]
        self.skews = dict(zip(self.machines, SKEWS))
        for machine in self.machines[1:]:
            machine.unmount()
            self.mount(machine)

    def mount(self, machine):
        machine.mount(clock=time.time() + self.skews[machine])

    def pick(self, machine, names):
        folders = [machine.path] + sorted(path for path in machine.path.rglob("*")
                                          if path.name in FOLDERS and path.is_dir())
        return self.random.choice(folders) / self.random.choice(names)

    def save(self, machine):
        path = self.pick(machine, NAMES)
        self.count += 1
        text = f"<{machine.name} {self.count}>" * self.random.choice([1, 1, 700])
        way = self.random.choice(["write", "append", "patch", "rename"])
        target = path.with_name("temporary") if way == "rename" else path
        flags = {"append": os.O_APPEND, "patch": 0}.get(way, os.O_TRUNC)
        with harness.opened(target, os.O_WRONLY | os.O_CREAT | flags) as fd:
            os.lseek(fd, self.random.randrange(9000) if way == "patch" else 0, os.SEEK_SET)
            os.write(fd, text.encode())
        self.saved.append((target.relative_to(machine.path), target.read_text()))
        os.rename(target, path)

    def edit(self, machine):
        def pick(names):
            return self.pick(machine, names)

        harness.outcome(self.random.choice([
            *[lambda: self.save(machine)] * 6,
            lambda: pick(NAMES).unlink(),
            lambda: os.rename(pick(NAMES), pick(NAMES)),
            lambda: os.link(pick(NAMES), pick(NAMES)),
            lambda: pick(NAMES).chmod(self.random.choice([0o600, 0o755])),
            lambda: os.setxattr(pick(NAMES), "user.tag", machine.name.encode()),
            lambda: pick(FOLDERS).mkdir(),
            lambda: pick(FOLDERS).mkdir(),
            lambda: os.rename(pick(FOLDERS), pick(FOLDERS)),
            lambda: shutil.rmtree(pick(FOLDERS)),
        ]))

    def race(self, victim=None):
        """All sync at once, while one of them goes on editing."""
        with contextlib.ExitStack() as stack:
            syncs = {machine: stack.enter_context(subprocess.Popen(
                ["yore", "sync", "--json", machine.path], text=True, stdout=subprocess.PIPE,
                stderr=subprocess.PIPE)) for machine in self.machines}
            self.edit(self.random.choice(self.machines))
            if victim:
                time.sleep(self.random.uniform(0, 0.02))
                victim.kill()
            for machine, sync in syncs.items():
                output, errors = sync.communicate(timeout=harness.PATIENCE)
                assert output or machine is victim or not machine.cable.is_symlink(), errors
        if victim:
            self.mount(victim)

    def resolve_one(self, machine):
        conflicts = sorted(machine.conflicts().items())
        if conflicts:
            path, sides = conflicts[-1]
            machine.resolve(path, keep=self.random.choice(sides))
        return bool(conflicts)

    def step(self):
        machine = self.random.choice(self.machines)
        roll = self.random.random()
        if roll < 0.6:
            for _ in range(3):
                self.edit(machine)
        elif roll < 0.66:
            machine.disconnect()
        elif roll < 0.76:
            machine.connect()
            machine.sync()
        elif roll < 0.8:
            self.resolve_one(machine)
        elif roll < 0.84 and self.prunes:
            machine.connect()
            machine.prune_remote()
        else:
            self.race(machine if roll > 0.93 else None)

    def finish(self):
        for machine in self.machines:
            machine.connect()
        converge(*self.machines)
        while self.resolve_one(self.machines[0]):
            pass
        converge(*self.machines)


def history(machine):
    """What each row of the log shows, by a name that works even if its directory has gone."""
    names = (f".@{row['moment']}/{row['path']}" for row in machine.log())
    return {name: machine.read(name) for name in names}


def assert_sound(tree):
    names = {}
    for entry in tree.values():
        names[entry["inode"]] = names.get(entry["inode"], 0) + 1
    for path, entry in tree.items():
        assert entry["kind"] == "d" or entry["links"] == names[entry["inode"]], path


def play(scratch, seed, steps, prunes):
    with Fleet(scratch, time_limit=600) as fleet:
        run = Run(fleet, seed, prunes)
        for _ in range(steps):
            run.step()
        run.finish()
        expected = run.machines[0].tree()
        assert_sound(expected)
        newcomer = fleet.join("d")
        trees.assert_shows(newcomer.path, expected, ignore=["ctime"])
        for machine in (*run.machines, newcomer):
            found = set(history(machine).values())
            lost = [(path, text[:20]) for path, text in run.saved if text not in found]
            assert not lost and not machine.conflicts(), machine.name
        assert run.machines[0].ask("check-remote")[1]["problems"] == 0


@pytest.mark.parametrize("seed", [1, 2])
def test_three_machines_converge(scratch, seed):
    play(scratch, seed, steps=60, prunes=seed == 2)


@pytest.mark.soak
@pytest.mark.timeout(600)
@pytest.mark.parametrize("seed", range(3, 60))
def test_three_machines_converge_at_length(scratch, seed):
    play(scratch, seed, steps=150, prunes=seed % 3 == 2)
