"""Runs the examples of a Markdown page: its `console` blocks, in order and in one shell."""

import re
from pathlib import Path

from harness import run

ROOT = Path(__file__).resolve().parents[2]
MARK = "=== next command ==="


def examples(page):
    """[(command, the output that the page shows)]"""
    blocks = re.findall(r"^```console\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)
    return [tuple(step.split("\n", 1)) for block in blocks
            for step in re.split(r"^\$ ", block, flags=re.M)[1:]]


def run_examples(page, home, **options):
    """`…` stands for any text, and as a line of its own for any lines or none."""
    steps = examples(page)
    assert steps
    # With job control, each command is a process group, as in a terminal.
    script = "set -m\n" + "".join(f"{command}\necho $?{MARK}\n" for command, _ in steps)
    env = {"HOME": str(home), **options.pop("env", {})}
    result = run("bash", "-c", script, cwd=home, env=env, **options)
    outputs = re.findall(rf"(.*?)(\d+){MARK}\n", result.stdout, re.S)
    for (command, shown), (output, status) in zip(steps, outputs, strict=True):
        pattern = re.escape(shown).replace("…\\\n", "…").replace("…", ".*")
        failure = f"$ {command}\n{output}{result.stderr}"
        assert re.fullmatch(pattern, output, re.S), failure
        assert status == ("1" if command.startswith("diff") else "0"), failure
