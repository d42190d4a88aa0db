"""Whatever is dropped, what was promised reads as before, and nothing reads as anything else."""

import os
import threading

import pytest

import trees
from harness import at, listing, outcome, wait_until
from model.events import EVENTS
from model.runner import Model
from pruning import assert_true_or_dropped, clone, policy, prune, purge, rows, snapshot

KEYS = ["max-age=", "max-versions=", "min-versions=", "max-size=", "thin=", "history="]


def digest(path):
    shown = outcome(trees.describe, path)
    return shown if isinstance(shown, str) else (shown["kind"], shown.get("content"))


class PruningModel(Model):
    """`whole` holds the moments that must still read in full. Snapshots and clones always must."""

    def __init__(self, *args, **options):
        super().__init__(*args, **options)
        self.whole = set()
        self.protected = {}  # {path: the tree that it must show}
        self.purged = False

    def remember(self):
        super().remember()
        moment, tree = self.moments[-1]
        self.whole.add(moment)
        name = f"s{len(self.moments)}"
        draw = self.choices.random()
        if draw < 0.08:
            snapshot(self.volume, name)
            self.protected[self.volume.at(name)] = tree
        elif draw < 0.16:
            self.protect_subtree(name, tree)
        elif draw < 0.22:
            self.protect_clone(name)

    def protect_subtree(self, name, tree):
        top = self.choices.choice([path for path in tree if tree[path]["kind"] in "d-"])
        snapshot(self.volume, name, top)
        past = self.volume.path / ".yore/snapshots" / name / top
        if tree[top]["kind"] == "d":
            self.protected[past] = trees.as_past(trees.capture(past))

    def protect_clone(self, name):
        root = clone(self.volume, name)
        for path, entry in trees.capture(root).items():
            if entry["kind"] == "-" and self.choices.random() < 0.3:
                for _ in range(2):
                    with open(root / path, "r+b") as file:
                        file.seek(self.choices.offset())
                        file.write(bytes(self.choices.data()))
            elif entry["kind"] != "d" and self.choices.random() < 0.2:
                os.unlink(root / path)
        self.protected[root] = trees.capture(root)

    def check_moment(self, moment, tree):
        if moment in self.whole:
            super().check_moment(moment, tree)
        else:
            self.check_remains(self.volume.at(moment), tree)

    def check_remains(self, root, tree):
        for name in tree:
            assert_true_or_dropped(os.path.join(root, name), name, tree)

    def check_suffixes(self, moment, tree):
        root = self.mounted.root
        for name in tree:
            parent = root / os.path.dirname(name)
            if (name != "." and len(os.fsencode(os.path.basename(name))) < 200
                    and os.path.realpath(parent) == str(parent) and parent.is_dir()):
                there = assert_true_or_dropped(at(root / name, moment), name, tree)
                assert there or moment not in self.whole

    def versions_back(self):
        files = [name for name, entry in trees.capture(self.reference.root).items()
                 if entry["kind"] == "-" and len(os.path.basename(name)) < 200]
        return {path: digest(path) for name in files for number in range(1, 5)
                for path in [at(self.mounted.root / name, f"~{number}")]}

    def undergo(self, event):
        before = self.versions_back()
        super().undergo(event)
        for path, was in before.items():
            assert digest(path) in (was, "ENODATA"), (path, was)
        for moment, tree in self.moments:
            self.check_moment(moment, tree)
        for root, tree in self.protected.items():
            if not self.purged:
                trees.assert_shows(root, tree)
            elif "clones" not in root.parts:
                self.check_remains(root, tree)
            else:
                self.check_purged_clone(root, tree)

    def check_purged_clone(self, root, tree):
        for name, entry in tree.items():
            assert os.path.lexists(root / name)
            if entry["kind"] == "-":
                assert digest(root / name) in (("-", entry["content"]), "ENODATA")

    def some_moment(self):
        return self.choices.choice(self.moments)[0]

    def keep_only(self, wanted):
        self.whole = {moment for moment in self.whole if wanted(int(moment[1:]))}

    def apply(self, *words, path="."):
        policy(self.volume, *words, path=path)
        print(words, path, prune(self.volume))
        assert rows(self.volume, "prune", self.volume.path, "--dry-run")[:-1] == []
        policy(self.volume, *(words[:2] if words[0] == "--match" else ()), *KEYS, path=path)
        self.whole.clear()


def prune_before(model):
    moment = model.some_moment()
    print(moment, prune(model.volume, "--before", moment))
    model.keep_only(lambda number: number >= int(moment[1:]))


def prune_between(model):
    first, last = sorted(int(model.some_moment()[1:]) for _ in range(2))
    print(first, last, prune(model.volume, "--between", f"r{first}", f"r{last}"))
    model.keep_only(lambda number: not first < number < last)


def limit_versions(model):
    model.apply(f"max-versions={model.choices.randint(0, 3)}")


def limit_size(model):
    model.apply(f"max-size={model.choices.randint(0, 300)}K", "min-versions=1")


def limit_age(model):
    model.apply("max-age=0", f"min-versions={model.choices.randint(0, 2)}")


def thin(model):
    model.apply(model.choices.choice(["thin=version", "thin=1s"]))


def turn_history_off(model):
    model.apply("--match", model.choices.choice(["[a-c]", "[d-f]", "*/*"]), "history=off")


def purge_path(model):
    names = [name for _, tree in model.moments for name in tree if name != "."]
    path = model.choices.choice(names or ["."])
    parent = model.volume.path / os.path.dirname(path)
    if os.path.realpath(parent) == str(parent):
        print(ascii(path), purge(model.volume, path, status=None))
        model.whole.clear()
        model.purged = True


def remove_version(model):
    folder = at(model.volume.path / model.choices.choice("abcdef"), "versions")
    names = listing(folder)
    if isinstance(names, list) and names:
        result = outcome(os.unlink, folder / model.choices.choice(names))
        assert result in (None, "EISDIR", "EBUSY")
        model.whole.clear()
        model.purged = True


def pack(model):
    model.volume.run("pack", model.volume.path)


PRUNINGS = [prune_before, prune_between, limit_versions, limit_size, limit_age, thin,
            turn_history_off]
REBUILDS = [event for event in EVENTS if "rebuild" in event.__name__]
ALL = [*PRUNINGS, purge_path, remove_version, pack, *REBUILDS]


def run_model(volume, scratch, seed, events, rounds, steps):
    model = PruningModel(volume, scratch / "reference", seed, events=events)
    model.run(rounds, moments_per_round=2, steps_per_moment=steps)
    model.undergo(REBUILDS[0])
    volume.run("check", volume.path)


@pytest.mark.parametrize("seed, events", [(0, PRUNINGS), (1, ALL)])
def test_what_is_kept_reads_back_and_the_rest_is_enodata(volume, scratch, seed, events):
    run_model(volume, scratch, seed, events, rounds=len(events), steps=10)


@pytest.mark.soak
@pytest.mark.timeout(900)
@pytest.mark.parametrize("seed", range(100, 140))
def test_many_prunings_of_long_histories(volume, scratch, seed):
    run_model(volume, scratch, seed, ALL if seed % 2 else PRUNINGS, rounds=12, steps=15)


class BusyModel(PruningModel):
    """Its past is being dropped all the while, so only what is protected must stay whole."""

    def remember(self):
        super().remember()
        self.whole.clear()

    def check_remains(self, root, tree):
        for name, entry in tree.items():
            if entry["kind"] == "-":
                assert digest(os.path.join(root, name)) in (("-", entry["content"]), "ENODATA")

    def check_suffixes(self, moment, tree):
        pass


def carry_on(model):
    pass


def write_while_pruning(volume, scratch, seed, rounds):
    stop, results = threading.Event(), []

    def has_pruned_twice():
        model.step()
        return sum("Dropped" in result.stdout for result in results) > 1

    def upkeep():
        while not stop.is_set():
            for command in (["prune", "--before", "now", "--yes"], ["pack"]):
                results.append(volume.run(*command, volume.path, status=None))

    model = BusyModel(volume, scratch / "reference", seed, events=[carry_on])
    thread = threading.Thread(target=upkeep)
    thread.start()
    try:
        model.run(rounds, moments_per_round=6, steps_per_moment=25)
        wait_until(has_pruned_twice)
    finally:
        model.close_handles()
        stop.set()
        thread.join()
    assert [result.stderr for result in results if result.returncode] == []
    model.undergo(REBUILDS[0])
    volume.run("check", volume.path)
    for moment, tree in model.moments:
        PruningModel.check_remains(model, volume.at(moment), tree)


def test_pruning_and_packing_during_writes(volume, scratch):
    write_while_pruning(volume, scratch, seed=2, rounds=3)


@pytest.mark.soak
@pytest.mark.timeout(900)
@pytest.mark.parametrize("seed", range(200, 210))
def test_long_pruning_and_packing_during_writes(volume, scratch, seed):
    write_while_pruning(volume, scratch, seed, rounds=10)
