"""Control requests check who is asking, and show nobody a name that they could not list."""

import json
import os
import socket

import pytest

from harness import ALICE, BOB, PATIENCE, as_user, json_lines, populate, read, run


@pytest.fixture(autouse=True)
def files(mnt):
    """Every name that ALICE must not learn has "secret" in it."""
    (mnt / "closed").mkdir(0o700)
    populate(mnt, {"public": "text", "closed/secret": "text"})


def assert_hides_secrets(volume):
    assert "secret" in volume.run("log", volume.path).stdout
    for options in ([], ["--json"], ["--writes"], ["--json", "--writes"]):
        output = volume.run("log", *options, volume.path, user=ALICE).stdout
        assert "public" in output
        assert "secret" not in output


@pytest.mark.parametrize("permissions", [0o700, 0o711], ids=oct)
def test_the_log_hides_names_in_a_directory_that_cannot_be_listed(volume, mnt, permissions):
    (mnt / "closed").chmod(permissions)
    assert_hides_secrets(volume)


def test_the_log_hides_an_open_directory_inside_a_closed_one(volume, mnt):
    populate(mnt, {"closed/open/secret": ""})
    assert_hides_secrets(volume)


def test_the_log_hides_names_in_a_directory_that_was_closed_later(volume, mnt):
    populate(mnt, {"dir/secret": ""})
    (mnt / "dir").chmod(0o700)
    assert_hides_secrets(volume)


def test_the_log_hides_names_that_were_gone_before_a_directory_was_opened(volume, mnt):
    (mnt / "closed/secret").unlink()
    (mnt / "closed").chmod(0o755)
    assert_hides_secrets(volume)


def test_the_log_hides_names_in_a_closed_directory_that_was_deleted(volume, mnt):
    run("rm", "-r", mnt / "closed")
    assert_hides_secrets(volume)


def test_the_log_hides_the_closed_end_of_a_rename(volume, mnt):
    populate(mnt, {"leaving": ""})
    os.rename(mnt / "leaving", mnt / "closed/secret-too")
    os.rename(mnt / "closed/secret", mnt / "arrived")
    assert_hides_secrets(volume)
    assert "secret" not in volume.run("log", "--json", mnt / "arrived", user=ALICE).stdout


def test_the_log_obeys_acls(volume, mnt):
    (mnt / "closed").chmod(0o755)
    populate(mnt, {"closed/secret-too": ""})
    run("setfacl", "-m", f"u:{ALICE}:-", mnt / "closed")
    assert_hides_secrets(volume)
    assert "closed/secret-too" in [row["path"] for row in volume.log(user=BOB)]


def test_a_user_sees_the_log_of_their_own_closed_directory(volume, shared):
    run("sh", "-c", "umask 077; mkdir mine; echo > mine/f", cwd=shared, user=ALICE)
    assert [row["path"] for row in volume.log(path="shared/mine", user=ALICE)] == [
        "shared/mine/f", "shared/mine"]


def test_asking_for_a_hidden_path_does_not_tell_whether_it_exists(volume, mnt):
    def answer(name):
        result = volume.run("log", mnt / "closed" / name, user=ALICE, status=None)
        return result.returncode, result.stdout, result.stderr.replace(name, "NAME")

    assert answer("secret") == answer("absent")


def test_another_user_can_neither_unmount_nor_dump(volume, mnt):
    volume.run("unmount", mnt, user=ALICE, status=1)
    assert read(mnt / "public") == "text"
    assert volume.run("dump", volume.store, user=ALICE, status=1).stdout == ""
    assert {as_user(ALICE, read, path) for path in volume.store_files("log")} == {"EACCES"}


def address(directory):
    return json.loads(os.getxattr(directory, "system.yore.control"))


def connect(directory):
    connection = socket.socket(socket.AF_UNIX)
    connection.settimeout(PATIENCE)
    connection.connect("\0" + address(directory)["socket"])
    return connection


def ask(directory, request):
    """Sends a request to the daemon that serves `directory`, without the command's checks."""
    with connect(directory) as connection:
        connection.sendall(request + b"\n")
        with connection.makefile() as replies:
            return replies.read()


def log_request(place, path):
    return json.dumps({"command": "log", "place": place, "path": path}).encode()


def test_the_daemon_itself_checks_who_is_asking(mnt):
    for request in (log_request(address(mnt)["place"], "closed"),
                    log_request(address(mnt / "closed")["place"], "")):
        assert "secret" in ask(mnt, request)
        reply = as_user(ALICE, ask, mnt, request)
        assert "secret" not in reply
        assert json_lines(reply)[-1].keys() & {"done", "error"}


def test_a_malformed_request_gets_an_error(volume, mnt):
    requests = [b"nonsense", b"\xff\0", b"[]", b"{}", b'{"command": 5}', b'{"command": "none"}',
                log_request(None, 7)]
    assert ["error" in json.loads(ask(mnt, request)) for request in requests] == [True] * 7
    assert volume.log(path="public")[0]["size"] == 4


def test_a_silent_client_holds_up_nobody(volume, mnt):
    with connect(mnt) as connection:
        connection.sendall(b'{"command": ')
        (mnt / "public").write_text("longer text")
        assert volume.log(path="public")[0]["size"] == 11
        volume.unmount()
