"""A refusal names its cause and touches nothing."""

import re

import pytest

import trees
from harness import populate, read, run


def refusal(volume, *args, status=1):
    """The message of a mount that must fail and leave all in the volume's folder as it was."""
    before = trees.capture(volume.path.parent)
    result = volume.run("mount", *volume.mount_arguments(), *args, status=status)
    assert not volume.is_mounted()
    trees.assert_shows(volume.path.parent, before, ignore=["atime"])
    return result.stderr


def test_a_store_is_mounted_only_once(volume, mnt, new_volume):
    (mnt / "f").write_text("text")
    volume.remount()
    second, log = new_volume("second"), trees.capture(volume.store / "log")
    second.store = volume.store
    assert re.search("already|in use", refusal(second))
    trees.assert_shows(volume.store / "log", log, ignore=["atime"])
    (mnt / "f").write_text("still served")
    volume.remount()
    assert read(mnt / "f") == "still served"


def test_repeating_a_mount_leaves_the_first_one_alone(volume, mnt):
    message = volume.run("mount", *volume.mount_arguments(), status=1).stderr
    assert re.search("already|in use", message)
    assert volume.status()["pid"] == volume.daemon.pid


@pytest.mark.parametrize("alter", [
    lambda text: re.sub(rb"\d+", b"999", text, count=1),
    lambda text: b"something else\n",
], ids=["newer version", "garbage"])
def test_an_unknown_format_is_refused(volume, alter):
    (volume.path / "f").write_text("text")
    volume.unmount()
    file = volume.store / "format"
    file.write_bytes(alter(file.read_bytes()))
    assert re.search("format|version", refusal(volume))
    assert volume.run("dump", volume.store, status=1).stdout == ""


@pytest.mark.parametrize("name", ["thesis.tex", ".hidden", "log/messages", "index/page.html"])
def test_a_folder_with_other_things_in_it_does_not_become_a_store(new_volume, name):
    volume = new_volume()
    populate(volume.store, {name: "precious"})
    message = refusal(volume)
    assert str(volume.store) in message
    assert "empty" in message


def test_a_store_that_lost_its_format_file_is_not_made_anew(volume):
    (volume.path / "f").write_text("text")
    volume.unmount()
    (volume.store / "format").unlink()
    assert str(volume.store) in refusal(volume)


def test_a_file_does_not_become_a_store(new_volume):
    volume = new_volume()
    volume.store.write_text("precious")
    assert str(volume.store) in refusal(volume)


def test_a_missing_mount_point_is_named(new_volume):
    volume = new_volume()
    volume.path.rmdir()
    assert str(volume.path) in refusal(volume)


@pytest.mark.parametrize("option", ["nonsense", "separator=/", "separator=", "separator=ab"])
def test_a_wrong_mount_option_is_named(new_volume, option):
    assert option.split("=")[0] in refusal(new_volume(), "-o", option, status=2)


@pytest.mark.parametrize("command", ["status", "log", "unmount", "dump"])
def test_a_path_outside_any_volume_is_named(scratch, command):
    result = run("yore", command, scratch, status=1)
    assert (str(scratch) in result.stderr, result.stdout) == (True, "")


@pytest.mark.parametrize("args, culprit", [
    (["nonsense"], "nonsense"),
    (["log", "--nonsense"], "--nonsense"),
    (["log", "--since"], "--since"),
    (["log", "--since", "2021-13-45"], "2021-13-45"),
    (["dump"], "STORE"),
], ids=str)
def test_wrong_usage_exits_with_2(volume, args, culprit):
    assert culprit in volume.run(*args, cwd=volume.path, status=2).stderr


def test_an_options_value_is_not_taken_for_the_command(volume, mnt):
    populate(mnt, {"f": "status"})
    assert volume.run("--grep", "status", "log", cwd=mnt).stdout.endswith(" f\n")


def test_a_restore_out_of_the_volume_replaces_a_symlink_and_not_its_target(volume, mnt, scratch):
    populate(mnt, {"f": "restored"})
    populate(scratch, {"precious": "kept"})
    (scratch / "link").symlink_to("precious")
    volume.run("restore", mnt / "f", "--at", "now", "--to", scratch / "link", "--force")
    assert (read(scratch / "link"), read(scratch / "precious")) == ("restored", "kept")
