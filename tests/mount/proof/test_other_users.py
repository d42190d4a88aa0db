"""On a mount made by root, an ordinary user tries every command and special directory in turn."""

import contextlib
import json
import os
import socket
import stat

import pytest

import linux
from harness import (ALICE, BOB, PATIENCE, as_user, at, in_child, opened, outcome, populate, read,
                     run)

HIDDEN = "secret"  # is in every name and every text that ALICE must not learn


@pytest.fixture
def past(volume, mnt, shared):
    """Fills the volume. Returns a moment at which all the secrets were there."""
    (mnt / "closed").mkdir(0o700)
    (mnt / "unlisted").mkdir(0o711)
    (mnt / "private").touch(0o600)
    for version in range(2):
        populate(mnt, {name: f"secret {version}\n" for name in [
            "private", "closed/secret", "closed/secret-gone", "closed/open/secret",
            "closed-later/secret", "shared/closed-later", "shared/replaced"]})
        populate(mnt, {"public": f"version {version}\n", "unlisted/secret": ""})
    os.setxattr(mnt / "private", "user.note", b"secret")
    (mnt / "closed/link").symlink_to("secret")
    run("sh", "-c", "umask 077; mkdir bob; echo secret > bob/secret", cwd=shared, user=BOB)
    moment = volume.moment()
    volume.run("snapshot", mnt, "--name", "whole")
    volume.run("snapshot", mnt / "closed/secret", "--name", "part")
    for user, name in ((None, "roots"), (BOB, "bobs")):
        volume.run("clone", name, mnt, user=user)
        run("sh", "-c", "echo secret > secret-in-clone", cwd=mnt / f".yore/clones/{name}/shared",
            user=user)
    volume.run("policy", mnt / "closed", "--match", "secret*", "min-versions=5")
    (mnt / "closed/secret-gone").unlink()
    (mnt / "closed-later").chmod(0o700)
    (mnt / "shared/closed-later").chmod(0o600)
    (mnt / "shared/replaced").chmod(0o600)
    populate(mnt, {"shared/draft": "fit to publish\n"})
    os.rename(mnt / "shared/draft", mnt / "shared/replaced")
    return moment


def walk(path, depth=4):
    """All names, texts and attributes that can be had at and below `path`."""
    found = [outcome(os.readlink, path), outcome(os.getxattr, path, "user.note"), read(path)]
    names = outcome(os.listdir, path)
    if depth and isinstance(names, list):
        found += [[name, walk(os.path.join(path, name), depth - 1)] for name in names]
    return found


PLACES = [".", "private", "closed", "closed/open", "closed/link", "closed-later", "unlisted",
          "shared", "shared/closed-later", "shared/replaced", "shared/bob"]


def test_no_special_directory_shows_a_secret(volume, mnt, past):
    routes = [mnt / ".yore", mnt / ".yore/clones/roots", mnt / ".yore/clones/bobs",
              mnt / ".yore/snapshots/part", mnt / f".yore/at/{past}", mnt / "public@part"]
    for place in PLACES:
        routes += [f"{mnt}/{place}{suffix}" for suffix in (
            f"@{past}", "@~1", "@~2", "@now", "@whole", "@part", "@versions", "/.verdisplay",
            f"@{past}/.verdisplay", f"@{past}/.@versions")]
        routes.append(f"{mnt}/.yore/at/{past}/{place}")

    def leaking():
        return [str(route) for route in routes if HIDDEN in repr(walk(route))]

    assert len(leaking()) > 60  # for root, which also fills the kernel's caches
    assert as_user(ALICE, leaking) == []


def test_listed_versions_show_no_secret(volume, mnt, past):
    volume.remount("-o", "show_versions")
    assert HIDDEN in repr(walk(mnt))
    assert HIDDEN not in repr(as_user(ALICE, walk, mnt))


def run_all(volume, commands, user):
    """{command: its output}. PATH-less commands find the volume by their directory."""
    script = "".join(f"echo '#{command}'; yore {command} 2>&1\n" for command in commands)
    output = run("sh", input=script.replace(" 2>&1", " 2>&1 </dev/null"), cwd=volume.path,
                 user=user, status=None).stdout
    outputs = dict((part + "\n").split("\n", 1) for part in ("\n" + output).split("\n#")[1:]
                   if part.split("\n")[0] in commands)
    assert list(outputs) == commands
    assert [command for command, text in outputs.items() if "--help" in text] == []
    return outputs


def reading_commands(moment):
    commands = ["status --json", "log --commands --json", "snapshot --list --json",
                "clone --list --json", "check --json", "scan --dry-run", "conflicts --json",
                "undo --dry-run --force", f"undo --command {moment} --dry-run --force",
                "merge roots --dry-run", "merge bobs --dry-run", "prune --dry-run --before now",
                "log .yore/clones/bobs", "diff .yore/clones/roots --since r1",
                "diff --since whole --at part"]
    for place in [".", "private", "closed", "closed-later", "shared", "shared/replaced"]:
        commands += [f"{command} {place}" for command in [
            "log --writes --json", "log --deleted", "log --grep ecre", "diff --since r1",
            f"diff --since {moment} --summary", f"diff --since r1 --at {moment}", "vstat",
            "du --json", "policy --json", "snapshot --list", "purge --dry-run",
            f"restore --dry-run --at {moment}", "vrevert --dry-run"]]
    return commands


def test_no_command_tells_a_secret(volume, past):
    commands = reading_commands(past)
    told = {user: {command: text for command, text in run_all(volume, commands, user).items()
                   if HIDDEN in text} for user in (None, ALICE)}
    assert len(told[None]) > 30
    assert told[ALICE] == {}


def test_no_command_copies_a_secret_to_where_it_can_be_read(volume, mnt, past, scratch):
    outside = scratch / "outside"
    for folder in (outside, mnt / "mine"):
        folder.mkdir()
        os.chown(folder, ALICE, ALICE)
    commands = [f"clone old --at {past}", "clone named --at whole", "clone new",
                f"snapshot --name late --at {past}", f"restore shared --at {past}",
                f"restore shared/replaced --at {past}", "restore shared/replaced",
                "vrevert -n 1 shared/closed-later", "merge bobs", "merge roots",
                f"try --discard -- yore restore shared --at {past}"]
    for number, place in enumerate(PLACES):
        commands += [f"restore {place} --at {past} --to mine/{number}",
                     f"restore {place} --at {past} --to {outside}/{number}",
                     f"vextract -d {past} {place} mine/extracted{number}"]
    outputs = run_all(volume, commands, ALICE)
    assert {command: text for command, text in outputs.items() if HIDDEN in text} == {}
    for place in PLACES:
        as_user(ALICE, os.link, at(mnt / place, past), mnt / "mine" / f"linked{len(place)}")
    volume.run("restore", mnt / "public", "--to", mnt / "mine/public", user=ALICE)
    assert as_user(ALICE, read, mnt / "mine/public") == "version 0\n"
    for root in (mnt, mnt / ".yore", outside):
        assert HIDDEN not in repr(as_user(ALICE, walk, root, 6)), root


def test_an_answer_does_not_tell_whether_a_hidden_name_exists(volume, past):
    def answers(name):
        commands = [f"{command} closed/{name}" for command in [
            "log", "diff --since r1", "vstat", "du", "policy", "snapshot --list", "snapshot",
            "restore", "undo", "vrevert", "purge --yes", "vrm -f", "prune --yes"]]
        return [text.replace(name, "NAME") for text in run_all(volume, commands, ALICE).values()]

    assert answers("secret") == answers("secret-gone") == answers("absent")


def test_nothing_alters_or_drops_history(volume, mnt, past):
    run("sh", "-c", "echo 1 > hers; echo 2 > hers", cwd=mnt / "shared", user=ALICE)
    before = volume.run("dump", volume.store).stdout
    commands = ["prune --yes --before now", "prune --yes", "pack", "check --repair", "scan",
                "snapshot --delete whole --yes", "snapshot --delete part --yes", "merge roots",
                "clone --delete roots --yes", "clone --delete bobs --yes", "merge bobs",
                f"undo --command {past} --force", f"restore . --at {past}", "restore public",
                "vrevert -n 1 public", "restore shared/hers --force --to public", "sync",
                "unmount ."]
    for place in (".", "public", "shared/hers"):
        commands += [f"purge {place} --yes", f"vrm -r -f {place}", f"policy {place} max-versions=1",
                     f"policy {place} history=off", f"prune {place} --yes --before now"]
    run_all(volume, commands, ALICE)

    def through_paths():
        old = [at(mnt / "shared/hers", "~1"), at(mnt / "public", past)]
        for name in ("shared/hers", "shared", "public"):
            old += at(mnt / name, "versions").iterdir()
        old += [mnt / ".yore/snapshots/whole", mnt / ".yore/clones/roots"]
        attempts = [os.unlink, os.rmdir, lambda path: os.truncate(path, 0),
                    lambda path: os.chmod(path, 0o777), lambda path: os.rename(path, f"{path}x"),
                    lambda path: os.rename(path, mnt / "shared/taken"),
                    lambda path: os.setxattr(path, "user.note", b"")]
        return [(path, number) for path in old for number, attempt in enumerate(attempts)
                if outcome(attempt, path) is None]

    assert as_user(ALICE, through_paths) == []
    assert volume.run("dump", volume.store).stdout == before


def privileged_files(root):
    """Those that would give ALICE something that she does not have."""
    found = []
    for folder, _, names in os.walk(root):
        for path in (os.path.join(folder, name) for name in names):
            status = os.lstat(path)
            if (status.st_mode & stat.S_ISUID and status.st_uid != ALICE
                    or status.st_mode & stat.S_ISGID and status.st_gid != ALICE
                    or status.st_rdev
                    or linux.CAPABILITY in os.listxattr(path, follow_symlinks=False)):
                found.append(path)
    return found


@pytest.mark.parametrize("since", ids=["removed", "disarmed"], argvalues=[
    "rm *", "chmod 666 *; echo x | tee set-uid set-gid able; rm null"])
def test_nothing_brings_back_a_privilege(new_volume, scratch, since):
    volume = new_volume().mount("-o", "suid,dev")
    tools, outside = volume.path / "shared/tools", scratch / "outside"
    for folder in (tools.parent, tools, outside):
        folder.mkdir()
        folder.chmod(0o777)
    for name, permissions in {"set-uid": 0o4777, "set-gid": 0o2777, "able": 0o777}.items():
        (tools / name).write_text("program")
        (tools / name).chmod(permissions)
    os.setxattr(tools / "able", linux.CAPABILITY, linux.CAP_NET_RAW)
    os.mknod(tools / "null", stat.S_IFCHR | 0o666, os.stat("/dev/null").st_rdev)
    assert len(privileged_files(tools)) == 4
    moment = volume.moment()
    run("sh", "-c", since, cwd=tools)

    commands = [f"clone old --at {moment}", "merge old",
                f"undo --force --command {volume.moment()}"]
    for name in ("set-uid", "set-gid", "able", "null", "."):
        path = f"shared/tools/{name}"
        commands += [f"restore {path} --at {moment} --to shared/copy-{name}",
                     f"restore {path} --at {moment} --to {outside}/copy-{name}",
                     f"vextract -d {moment} {path} shared/extract-{name}",
                     f"restore {path} --at {moment}", f"vrevert -d {moment} {path}"]
        as_user(ALICE, os.link, at(tools / name, moment), tools.parent / f"link-{name}")
    run_all(volume, commands, ALICE)
    assert read(tools / "set-uid") == read(tools.parent / "copy-set-uid") == "program"
    for root in (volume.path, volume.path / ".yore/clones", outside):
        assert privileged_files(root) == []


def connect_as(user, mnt):
    """The daemon knows a client by who connected, so root can go on to use the connection."""
    address = json.loads(os.getxattr(mnt, "system.yore.control"))
    connection = socket.socket(socket.AF_UNIX)

    def connect():
        os.setgid(user)
        os.setuid(user)
        connection.connect("\0" + address["socket"])

    in_child(connect)
    connection.settimeout(PATIENCE)
    return connection, address["place"]


def test_clients_that_stall_hold_up_nobody(volume, mnt, shared):
    populate(shared, {"large": "a line\n" * 100_000})
    with opened(shared / "busy") as fd:
        for _ in range(4000):
            os.write(fd, b".")
    requests = [{"command": "log", "writes": True}, {"command": "diff", "since": "r1"},
                {"command": "log", "follow": True, "writes": True, "since": "r1"}]
    with contextlib.ExitStack() as stack:
        for number in range(90):  # more than are let in, and none of them reads its reply
            connection, place = connect_as(ALICE + number // 10, mnt)
            stack.enter_context(connection)
            lines = [json.dumps({**request, "place": place, "path": ""}) + "\n"
                     for request in requests]
            lines += ["", '{"command": ', "[" * 60_000 + "\n", "x" * 100_000]
            with contextlib.suppress(BrokenPipeError, ConnectionResetError):
                connection.sendall(lines[number % len(lines)].encode())
        populate(shared, {"large": "short"})
        for command in (["snapshot"], ["restore", "--at", "~1"], ["pack"], ["purge", "--yes"]):
            volume.run(*command, shared / "large")
        assert volume.log("--limit", "1", path="shared/large")[0]["size"] == 700_000
        volume.unmount()
