"""What the tests of log and diff share."""

import contextlib
import json
import os
import pty
import select
import socket
import subprocess

from harness import PATIENCE, json_lines


def columns(rows, *names):
    return [tuple(row.get(name) for name in names) for row in rows]


def save_by_rename(path, text):
    temporary = path.with_name(path.name + ".tmp")
    temporary.write_text(text)
    temporary.rename(path)


def ask(directory, **request):
    """The rows of a request to the daemon, and its last message."""
    address = json.loads(os.getxattr(directory, "system.yore.control"))
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(PATIENCE)
        connection.connect("\0" + address["socket"])
        connection.sendall(json.dumps({"place": address["place"], **request}).encode() + b"\n")
        with connection.makefile() as replies:
            *rows, last = json_lines(replies.read())
    return [row["row"] for row in rows], last


def pages(mnt, size, **request):
    """All rows of a log, fetched `size` at a time."""
    found, position = [], {}
    while True:
        rows, last = ask(mnt, command="log", limit=size, **request, **position)
        found += rows
        position = last["done"]
        if not position:
            return found
        assert len(rows) == size


def on_terminal(*arguments, **variables):
    """What `yore ARGUMENTS` writes to a terminal."""
    ours, theirs = pty.openpty()
    environment = {**os.environ, "TERM": "xterm", "NO_COLOR": "", "YORE_PAGER": "", **variables}
    output = b""
    with subprocess.Popen(["yore", *arguments], stdout=theirs, env=environment) as process:
        os.close(theirs)
        with contextlib.suppress(OSError):  # a terminal ends with EIO
            while select.select([ours], [], [], PATIENCE)[0] and (part := os.read(ours, 65536)):
                output += part
        os.close(ours)
        assert process.wait(PATIENCE) == 0
    return output.replace(b"\r\n", b"\n")
