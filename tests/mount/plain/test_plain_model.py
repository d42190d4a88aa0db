"""The model test, with the plain copy compared, and with the operations done to it instead."""

import pytest

import trees
from in_place import UNFOLLOWED, capture
from model.events import EVENTS
from model.operations import Side
from model.runner import Model


def crash_while_following(model):
    """Each mount gets a little further than the last, and starts from what that one left."""
    volume = model.volume
    volume.kill()
    model.close_handles()
    call = model.choices.randint(1, 10)
    while volume.try_mount(kill=call).returncode != 0:
        call += model.choices.randint(1, call)


class Following(Model):
    """At each remembered moment the follower makes one pass over all that happened since."""

    def __init__(self, *args):
        super().__init__(*args, events=[crash_while_following] * 2 + EVENTS[::3])

    def remember(self):
        super().remember()
        moment = self.volume.moment()
        assert self.volume.scan() == {}
        assert self.volume.moment() == moment
        self.volume.assert_plain_is(trees.capture(self.volume.path))

    def undergo(self, event):
        for _ in range(60):
            self.step()
        moment = self.volume.moment()
        super().undergo(event)
        assert self.volume.moment() == moment
        self.volume.assert_plain_is(trees.capture(self.volume.path))


class Scanning(Model):
    """The operations are done beneath the mount, and each scan must find all of them."""

    def __init__(self, volume, *args):
        super().__init__(volume, *args, events=EVENTS[:1])
        self.mounted = Side(volume.plain)

    def remember(self):
        self.volume.scan()
        tree = trees.capture(self.volume.path)
        assert trees.differences(tree, capture(self.volume.plain), UNFOLLOWED) == []
        moment = self.volume.moment()
        self.moments.append((moment, trees.as_past(tree)))
        assert self.volume.scan() == {}
        assert self.volume.moment() == moment

    def undergo(self, event):
        self.volume.assert_remount_adds_nothing()

    def check_suffixes(self, moment, tree):
        pass


@pytest.mark.parametrize("seed", [0, 2])
def test_the_plain_copy_equals_the_mount(new_directory, scratch, faults, seed):
    volume = new_directory(scratch / "disk" if seed == 0 else "volume", external=seed == 2).mount()
    Following(volume, scratch / "reference", seed).run(
        rounds=4, moments_per_round=2, steps_per_moment=30)


@pytest.mark.parametrize("seed", [0])
def test_the_mount_equals_the_plain_copy(new_directory, memory, seed):
    volume = new_directory(external=True).mount()
    Scanning(volume, memory / "reference", seed).run(
        rounds=2, moments_per_round=6, steps_per_moment=30)


@pytest.mark.soak
@pytest.mark.timeout(900)
@pytest.mark.parametrize("model", [Following, Scanning])
@pytest.mark.parametrize("seed", range(1000, 1010))
def test_long_runs(new_directory, scratch, faults, model, seed):
    volume = new_directory(scratch / "disk", external=model is Scanning).mount()
    model(volume, scratch / "reference", seed).run(
        rounds=8, moments_per_round=5, steps_per_moment=60)
