"""`yore status` and `yore dump`."""

import json
from pathlib import Path

import trees
from harness import populate


def test_status_describes_the_volume_that_holds_a_path(volume, mnt):
    populate(mnt, {"dir/f": "text"})
    newest = volume.log("--writes")[0]["moment"]
    for args in ([], ["f"], [mnt]):
        status = json.loads(volume.run("status", "--json", *args, cwd=mnt / "dir").stdout)
        assert (status["store"], status["mountpoint"], status["moment"]) == (
            str(volume.store), str(mnt), newest)
        assert Path(f"/proc/{status['pid']}/exe").resolve().name == "yore"


def test_status_as_text_names_the_store_and_the_moment(volume, mnt):
    (mnt / "f").touch()
    output = volume.run("status", mnt).stdout
    assert str(volume.store) in output
    assert volume.moment() in output


def test_two_volumes_are_told_apart(new_volume):
    first, second = new_volume("first").mount(), new_volume("with space").mount()
    (second.path / "f").touch()
    assert first.status()["store"] == str(first.store)
    assert second.status()["mountpoint"] == str(second.path)
    assert first.moment() != second.moment()


def test_dump_lists_changes_oldest_first_while_mounted(volume, mnt):
    (mnt / "zebra").mkdir()
    (mnt / "zebra").rename(mnt / "aardvark")
    output = volume.run("dump", volume.store).stdout
    places = [output.index(word) for word in ("zebra", "rename", "aardvark")]
    assert places == sorted(places)


def test_dump_needs_no_index_and_touches_nothing(volume, mnt):
    populate(mnt, {"some-name": "text"})
    volume.unmount()
    with_index = volume.run("dump", volume.store).stdout
    assert "some-name" in with_index
    volume.drop_index()
    before = trees.capture(volume.store)
    assert volume.run("dump", volume.store).stdout == with_index
    trees.assert_shows(volume.store, before, ignore=["atime"])


def test_dump_prints_no_control_characters(volume, mnt):
    (mnt / "odd\x1b[31m\x07").write_text("\x1b[2J")
    (mnt / "link").symlink_to("\x1b[2J")
    output = volume.run("dump", volume.store).stdout
    assert "odd" in output
    assert output.replace("\n", "").replace("\t", "").isprintable()
