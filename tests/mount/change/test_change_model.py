"""The model test with restores, undos, clones and merges between its random operations."""

import shutil

import pytest

import trees
from changing import UNSTABLE, clone, snapshot
from harness import run
from model.operations import Side
from model.runner import Model


class ChangingModel(Model):
    def __init__(self, volume, reference, seed):
        super().__init__(volume, reference, seed)
        self.copies = []  # [(moment, a copy of the reference)]
        self.clones = {}  # {path: the tree that it must show}
        self.stepping = False

    def step(self):
        if not self.stepping and self.choices.random() < 0.12:
            self.stepping = True
            self.close_handles()
            action = self.choices.choice([self.restore, self.undo, self.merge, self.clone_past])
            print(action.__name__)
            action()
            self.close_handles()
            self.check_present()
            self.stepping = False
        super().step()

    def some_steps(self):
        for _ in range(self.choices.randint(1, 25)):
            self.step()
        self.close_handles()

    def keep_copy(self):
        copy = self.reference.root.with_name(f"copy{len(self.copies)}")
        run("cp", "-a", self.reference.root, copy)
        self.copies.append((self.volume.moment(), copy))
        return copy

    def go_back_to(self, copy):
        shutil.rmtree(self.reference.root)
        run("cp", "-a", copy, self.reference.root)

    def restore(self):
        self.keep_copy()
        moment, copy = self.choices.choice(self.copies)
        self.volume.run("restore", self.volume.path, "--at", moment)
        self.go_back_to(copy)

    def undo(self):
        copy = self.keep_copy()
        snapshot(self.volume)  # it ends this process group's command
        self.some_steps()
        for side in (self.mounted, self.reference):
            (side / "mark").mkdir()
        self.volume.run("undo", self.volume.path)
        self.go_back_to(copy)

    def merge(self):
        name = f"merged{len(self.clones)}"
        self.mounted = Side(clone(self.volume, name))
        self.some_steps()
        self.clones[self.mounted.root] = self.check_present()
        self.mounted = Side(self.volume.path)
        self.volume.run("merge", name, self.volume.path)

    def clone_past(self):
        self.keep_copy()
        moment, copy = self.choices.choice(self.copies)
        path = clone(self.volume, f"past{len(self.clones)}", "--at", moment)
        self.clones[path] = trees.capture(copy)

    def run(self, *args, **keywords):
        super().run(*args, **keywords)
        for path, tree in self.clones.items():
            trees.assert_shows(path, tree, ignore=UNSTABLE)
        self.volume.run("check", self.volume.path)


@pytest.mark.parametrize("seed", range(3))
def test_every_moment_and_clone_reads_back(volume, scratch, seed):
    ChangingModel(volume, scratch / "reference", seed).run(
        rounds=3, moments_per_round=4, steps_per_moment=10)


@pytest.mark.soak
@pytest.mark.timeout(1800)
@pytest.mark.parametrize("seed", range(1000, 1020))
def test_long_histories_with_restores_read_back(volume, scratch, seed):
    ChangingModel(volume, scratch / "reference", seed).run(
        rounds=6, moments_per_round=6, steps_per_moment=20)
