"""`yore dump --json`."""

from harness import json_lines, populate


def test_it_has_a_row_for_each_line_of_the_text(volume, mnt):
    populate(mnt, {"odd \udcff\x1b": "text"})
    volume.unmount()
    lines = volume.run("dump", volume.store).stdout.splitlines()
    rows = json_lines(volume.run("dump", "--json", volume.store).stdout)
    assert [row["text"] for row in rows] == [line.lstrip() for line in lines]
    [made] = [row for row in rows if row["kind"] == "change" and row["op"] == "create"]
    assert any(row["kind"] == "fact" and row["moment"] == made["moment"] and "odd" in row["text"]
               for row in rows)
