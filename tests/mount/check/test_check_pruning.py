"""History can be pruned again once a repair has taken note of what is lost."""

from harness import KIB, noise, populate, read
from wounds import assert_sound, check, lose, spoil


def test_pruning_waits_for_a_repair_and_keeps_what_the_index_remembered(volume, mnt):
    populate(mnt, {"f": noise(KIB), "old": "moves"})
    populate(mnt, {"f": "sound"})
    (mnt / "old").rename(mnt / "new")
    lost = volume.moment()
    populate(mnt, {"later": "text"})
    volume.unmount()
    spoil(volume, noise(KIB))
    lose(volume, lost)
    prune = ("prune", "--before", "now", "--yes", volume.mount().path)
    assert "--repair" in volume.run(*prune, status=1).stderr
    check(volume, "--repair", status=1)
    volume.run(*prune)
    volume.remount()
    assert [read(mnt / name) for name in ("f", "old", "new")] == ["sound", "ENOENT", "moves"]
    assert_sound(volume)
