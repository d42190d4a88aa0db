"""The model test, with packing during the writes and between them."""

import contextlib
import subprocess

import pytest

from model.events import EVENTS
from model.runner import Model


def pack(model):
    model.volume.run("pack", model.volume.path)


def crash_while_packing(model):
    with model.packing():
        model.volume.kill()
    model.close_handles()
    model.volume.mount()


class PackingModel(Model):
    """Starts `yore pack` again whenever the last one has ended."""

    client = None

    def __init__(self, volume, reference, seed):
        super().__init__(volume, reference, seed, events=[*EVENTS, pack, crash_while_packing])
        self.packs = 0

    def packing(self):
        return subprocess.Popen(["yore", "pack", self.volume.path], stdout=subprocess.DEVNULL)

    def settle(self):
        if self.client:
            assert self.client.wait() == 0
            self.client = None
            self.packs += 1

    def step(self):
        if not self.client or self.client.poll() is not None:
            self.settle()
            self.client = self.packing()
        super().step()

    def undergo(self, event):
        self.settle()
        super().undergo(event)

    def run(self, **amounts):
        with contextlib.ExitStack() as cleanup:
            cleanup.callback(self.settle)
            super().run(**amounts)
        assert self.packs >= amounts["rounds"]


@pytest.mark.parametrize("seed", range(2))
def test_every_moment_reads_back_with_packing_during_writes(volume, scratch, seed):
    PackingModel(volume, scratch / "reference", seed).run(
        rounds=6, moments_per_round=3, steps_per_moment=25)


@pytest.mark.soak
@pytest.mark.timeout(1800)
@pytest.mark.parametrize("seed", range(2000, 2010))
def test_long_histories_read_back_with_packing_during_writes(volume, scratch, seed):
    PackingModel(volume, scratch / "reference", seed).run(
        rounds=12, moments_per_round=6, steps_per_moment=80)
