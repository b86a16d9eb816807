"""Runs the examples in the docs."""

import doctest
import re
import shlex
from pathlib import Path

import pytest
from conftest import ROOT

import ldqbd as api
from ldqbd_cli.cli.main import ldqbd
from ldqbd_cli.spec import keys

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def pattern(shown):
    """The width of columns and rules is left open."""
    lines = [re.escape(line) + "\n" if line != "..." else "(?:.*\n)*?" for line in plain(shown)]
    return "".join(lines)


def plain(text):
    return [" ".join(line.split()) for line in text.split("\n") if line.strip(" \u2500")]


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if re.search("```(console|pycon)", page.read_text("utf-8"))],
    ids=lambda p: p.name,
)
def test_examples(tool, page):
    names = {}
    for language, body in BLOCK.findall(page.read_text("utf-8")):
        if named := re.match(r"# (\w+\.(?:yaml|toml))\n", body):
            tool.file(body, named[1])
        if language == "pycon":
            example = doctest.DocTestParser().get_doctest(body, names, page.name, None, 0)
            runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
            report = []
            assert not runner.run(example, out=report.append, clear_globs=False).failed, report
            names = example.globs
        for step in re.split(r"^\$ ldqbd ", body, flags=re.MULTILINE)[1:] * (language == "console"):
            line, _, shown = step.partition("\n")
            command, _, target = line.partition(" > ")
            outcome = tool(*shlex.split(command))
            assert (outcome.code != 0) == bool(re.search("error:| unstable$", shown, re.M))
            if target:
                Path(target).write_text(outcome.out, "utf-8")
            else:
                output = "".join(line + "\n" for line in plain(outcome.out + outcome.err))
                assert re.fullmatch(pattern(shown), output), f"{line}\n{output}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_key_is_in_the_reference():
    text = (ROOT / "docs" / "spec.md").read_text("utf-8")
    known = {*keys.SPEC, *keys.SOLVER, *keys.EVENT, *keys.RUN}
    for kind, forms in keys.COMPONENT_FORMS.items():
        known |= {kind, *(key for form in forms for key in form)}
    assert [key for key in known if f"`{key}`" not in text] == []


def test_every_key_of_a_matrix_file_is_in_its_reference():
    text = (ROOT / "docs" / "matrix-files.md").read_text("utf-8")
    assert [key for key in keys.MATRIX_FILE if f"`{key}`" not in text] == []


def test_every_option_is_in_the_reference():
    text = (ROOT / "docs" / "command-line.md").read_text("utf-8")
    for name, command in ldqbd.commands.items():
        assert f"`ldqbd {name}" in text
        options = [o for p in command.params for o in p.opts if o.startswith("-")]
        assert [option for option in options if f"`{option}" not in text] == []


def test_every_public_name_is_in_the_reference():
    text = (ROOT / "docs" / "python.md").read_text("utf-8")
    assert [name for name in api.__all__ if f"`{name}" not in text] == []


@pytest.mark.parametrize("name", ldqbd.commands)
def test_help_has_an_example(tool, name):
    assert re.search(rf"Example.*\n +(eval ..\()?ldqbd {name}", tool(name, "--help").out)
