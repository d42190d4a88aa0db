"""The README, the guide and the commands' help say what is so."""

import re

import pytest

from harness import mounts, populate, run
from manual import ROOT, run_examples


@pytest.mark.parametrize("page", ["README.md", "docs/guide.md"])
def test_the_examples_run_as_shown(scratch, page):
    try:
        run_examples(page, scratch)
    finally:
        for point in mounts():
            if scratch in point.parents:
                run("yore", "unmount", point, status=None)


def test_every_link_leads_somewhere():
    pages = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]
    links = [(page, target) for page in pages
             for target in re.findall(r"\]\(([^:)#]+)[)#]", page.read_text())]
    assert len(links) > 30
    assert [(page.name, target) for page, target in links
            if not (page.parent / target).exists()] == []
    assert set(ROOT.glob("docs/*.md")) <= {page.parent / target for page, target in links
                                           if page.name == "README.md"}


def test_every_command_has_help_with_an_example_of_itself(scratch):
    commands = run("yore", "--complete", "").stdout.split()
    assert {"mount", "purge", "vrm", "browse"} <= set(commands)
    overview = run("yore", "--help").stdout
    for command in commands:
        text = run("yore", command, "--help").stdout
        assert f"\n  {command} " in overview
        assert command in text.split("\nExample:\n")[1]


@pytest.mark.parametrize("args, meant", [
    (["resotre", "f"], "restore"),
    (["log", "--sinse", "r1"], "--since"),
    (["log", "--since", "yesterdy"], "yesterday"),
    (["log", "--since", "10mins-ago"], "10min-ago"),
    (["log", "f@yesterdy"], "yesterday"),
    (["restore", "f@before-upgarde"], "before-upgrade"),
    (["diff", "--since", "before-upgarde"], "before-upgrade"),
], ids=str)
def test_a_mistyped_word_gets_a_suggestion(volume, mnt, args, meant):
    volume.run("snapshot", "--name", "before-upgrade", mnt)
    assert f"did you mean '{meant}'" in volume.run(*args, cwd=mnt, status=None).stderr


@pytest.mark.parametrize("words, offered", [
    (["rest"], ["restore"]),
    (["log", "--de"], ["--deleted"]),
    (["restore", "f", "--at", "be"], ["before $(upgrade)"]),
    (["diff", "--since=y"], ["--since=yesterday"]),
    (["prune", "--between", "be"], ["before $(upgrade)"]),
    (["restore", "f@b"], ["f@before $(upgrade)"]),
    (["snapshot", "--delete", ""], ["before $(upgrade)"]),
    (["merge", ""], ["experiment"]),
    (["log", "f"], []),
], ids=str)
def test_completion(volume, mnt, words, offered):
    populate(mnt, {"f": ""})
    volume.run("snapshot", "--name", "before $(upgrade)", mnt)
    volume.run("clone", "experiment", mnt)
    assert volume.run("--complete", *words, cwd=mnt).stdout.splitlines() == offered


def test_the_docs_name_every_option_and_no_other(scratch):
    commands = run("yore", "--complete", "").stdout.split()
    built = {option for command in commands if not command.startswith("mount.")
             for option in run("yore", "--complete", command, "--").stdout.split()}
    pages = [page for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
             if page.name != "performance.md"]
    named = {option for page in pages
             for option in re.findall(r"(?<![\w-])--[a-z][a-z-]+", page.read_text())}
    of_other_programs = {"--cflags", "--libs", "--reflink", "--user", "--now", "--path"}
    assert named - of_other_programs == built
