"""Names in other scripts, in a pipe with a narrow encoding and in LaTeX."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import ROOT, birth_death

from ldqbd_cli.report.latex import DEFINITION, latex_text

NAMES = ["Größe", "ϑ", "Kolejność", "Заявки", "待ち", "Ω ≥ 5%"]
SPEC = birth_death(1, 2, name="Büro ≤ 系统", rewards=dict.fromkeys(NAMES, "n"))


def piped(path, style):
    command = [sys.executable, "-m", "ldqbd_cli", "solve", path, "--format", style]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252", "PYTHONPATH": str(ROOT)}
    return subprocess.run(command, capture_output=True, env=environment, check=True).stdout


@pytest.mark.parametrize("style", ["csv", "table"])
def test_a_pipe_keeps_names_that_its_encoding_lacks(tool, style):
    text = piped(tool.file(SPEC), style).decode("utf-8")
    assert [name for name in NAMES if name not in text] == []


def test_a_pipe_keeps_its_encoding_if_that_will_do(tool):
    assert "Größe" in piped(tool.file(SPEC | {"rewards": {"Größe": "n"}}), "csv").decode("cp1252")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Größe", r"Gr\"{o}\ss{}e"),
        ("ς ≤ x²", r"$\varsigma$ $\le$ x$^{2}$"),
        ("Заявки", r"\ldqbdtext{Заявки}{Zayavki}"),
        ("a_待", r"a\_\ldqbdtext{待}{{[}U+5F85{]}}"),
    ],
)
def test_latex_of_names(text, expected):
    assert latex_text(text) == expected


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles(tool):
    Path("tables.tex").write_bytes(piped(tool.file(SPEC), "latex"))
    letters = (chr(code) for code in (*range(0xA1, 0x500), *range(0x2010, 0x2300)))
    body = "\n".join([r"\input{tables}", DEFINITION, *map(latex_text, letters)])
    document = rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    Path("paper.tex").write_text(document, "utf-8")
    done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "paper"], capture_output=True)
    assert done.returncode == 0, done.stdout[-2000:]
