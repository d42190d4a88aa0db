"""The log of a volume that has other machines' versions in it."""

import os

from machines import Fleet


def test_another_machines_versions_are_in_every_form_of_the_log(scratch):
    with Fleet(scratch) as fleet:
        a = fleet.found("a", files={"dir/f": "0", "dir/old": "old"})
        b = fleet.join("b")
        for text in ("1", "needle", "333"):
            a.write("dir/f", text)
        a.write("dir/brief", "short-lived")
        os.unlink(a.path / "dir/brief")
        os.unlink(a.path / "dir/old")
        a.sync()
        start = b.moment()
        b.sync()
        with open(b.path / "busy", "wb", buffering=0) as busy:
            for _ in range(300):
                busy.write(b"x")

        rows = b.log("--since", start, path="dir/f")
        assert [(row["op"], row["size"]) for row in rows] == [
            ("sync", 3), ("write", 3), ("write", 6), ("write", 1)]
        assert {row["machine"] for row in rows[1:]} == {"a"}
        assert "root@a" in b.run("log", b.path / "dir/f").stdout
        assert b.log(path="dir") == [row for row in b.log() if row["path"].startswith("dir")]
        assert b.log("--grep", "needle") == [rows[2]]
        assert b.log("--at", rows[2]["moment"], "--since", start, path="dir/f") == rows[2:]
        assert [row["op"] for row in b.log(path="dir/brief")] == ["unlink", "create"]
        assert [b.read(f"{row['path']}@{row['before']}") for row in b.log("--deleted")] == [
            "old", "short-lived"]
