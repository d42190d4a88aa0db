"""Drives a volume and an ordinary directory through the same operations."""

import os
import reprlib

import trees
from harness import at, outcome
from model.choices import Choices
from model.events import EVENTS
from model.operations import OPERATIONS, Side


class Model:
    """Prints each step, so the output of a failed test ends with what led to the failure."""

    def __init__(self, volume, reference, seed, operations=OPERATIONS, events=EVENTS):
        self.volume = volume
        self.operations = operations
        self.events = events
        self.choices = Choices(seed, reference)
        self.mounted = Side(volume.path)
        self.reference = Side(reference)
        self.moments = []  # [(moment, the tree that it must show)]
        reference.mkdir()
        for root in (reference, volume.path):
            root.chmod(0o755)

    def run(self, rounds, moments_per_round, steps_per_moment):
        """Each round ends with an event. All kinds of event occur before any repeats."""
        events = self.choices.sample(self.events, len(self.events))
        try:
            for number in range(rounds):
                for _ in range(moments_per_round):
                    for _ in range(self.choices.randint(1, 2 * steps_per_moment)):
                        self.step()
                    self.remember()
                self.check_moment(*self.choices.choice(self.moments))
                self.undergo(events[number % len(events)])
            for moment, tree in self.moments:
                self.check_moment(moment, tree)
                self.check_suffixes(moment, tree)
        finally:
            self.close_handles()

    def step(self):
        operation = self.choices.weighted(self.operations)
        arguments = operation.choose(self.choices)
        expected = outcome(operation.apply, self.reference, *arguments)
        print(operation.apply.__name__, ascii(arguments), "->", reprlib.repr(expected))
        assert outcome(operation.apply, self.mounted, *arguments) == expected

    def check_present(self):
        """Returns the mount's tree: the reference's, with the mount's own times and inodes."""
        tree = trees.capture(self.mounted.root)
        expected = trees.capture(self.reference.root)
        assert trees.differences(tree, expected, ignore=("inode", *trees.TIMES)) == []
        return tree

    def remember(self):
        moment = self.volume.moment()
        print("remember", moment)
        self.moments.append((moment, trees.as_past(self.check_present())))

    def undergo(self, event):
        before = self.check_present()
        print(event.__name__)
        event(self)
        trees.assert_shows(self.mounted.root, before)

    def check_moment(self, moment, tree):
        trees.assert_shows(self.volume.at(moment), tree)

    def check_suffixes(self, moment, tree):
        """Reads `dir/name@moment` wherever `dir` is still a directory, be it another one."""
        root = self.mounted.root
        for name, entry in tree.items():
            parent = root / os.path.dirname(name)
            too_long = len(os.fsencode(f"{os.path.basename(name)}@{moment}")) > 255
            if name == "." or too_long or os.path.realpath(parent) != str(parent):
                continue
            if os.path.isdir(parent):
                shown = trees.describe(at(root / name, moment))
                assert trees.differences({name: shown}, {name: entry}, ["first_name"]) == [], moment

    def close_handles(self):
        self.mounted.close_handles()
        self.reference.close_handles()
