"""The manual's examples run, its links lead somewhere, and it names every key and option."""

import re
import shlex
import tomllib

import pytest
from helpers import ROOT

from fvepp.case.case import load
from fvepp.cli.arguments import parser
from fvepp.cli.main import execute

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(toml|python|console)\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=lambda page: page.stem
)
def test_examples(page, tmp_path, monkeypatch, capsys):
    """In a console block, each line after a command must be part of what it prints."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "demos").symlink_to(ROOT / "demos")
    names = {}
    for language, text in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(text, names)
        elif language == "toml":
            assert load(tomllib.loads(text)).model.names
            if name := re.match(r"# (\w+\.toml)\n", text):
                (tmp_path / name[1]).write_text(text, encoding="utf-8")
        else:
            for example in text.split("$ fvepp ")[1:]:
                line, *expected = example.strip().split("\n")
                assert execute(shlex.split(line)) == 0
                printed = capsys.readouterr().out
                assert [part for part in expected if part not in printed] == [], printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_option_is_in_the_reference():
    text = (ROOT / "docs/commands.md").read_text("utf-8")
    for name, command in parser()._subparsers._group_actions[0].choices.items():
        options = set(re.findall(r"--[a-z]+", command.format_usage()))
        assert [word for word in (f"fvepp {name}", *options) if word not in text] == []
