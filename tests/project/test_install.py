"""The package as users get it."""

import json
import os
import shutil
import subprocess
import sys

import pytest
from conftest import ROOT, SPECS, close

from ldqbd_cli.solvers.linalg.gth import COMPILED


def call(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_the_loops_are_compiled():
    assert COMPILED


@pytest.mark.parametrize("method", ["horner", "forward", "sparse"])
def test_plain_python_gives_the_same_answers(tmp_path, method):
    """The mean orbit is from a separate solver in 40-digit arithmetic."""
    binaries = shutil.ignore_patterns("*.so", "*.pyd")
    shutil.copytree(ROOT / "ldqbd_cli", tmp_path / "ldqbd_cli", ignore=binaries)
    arguments = ["solve", SPECS / "retrial.yaml", "--method", method, "--format", "json"]
    found = json.loads(call(sys.executable, "-m", "ldqbd_cli", *arguments, cwd=tmp_path))
    assert found["rewards"]["Orbit"] == close(2.530122068242712598, 1e-10)
    assert "slow" in found["warnings"][0]


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    """A repository with the files that git tracks or would, and the distributions built from it."""
    folder = tmp_path_factory.mktemp("sources")
    names = call("git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    for name in filter(lambda name: (ROOT / name).exists(), names.splitlines()):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, folder / name)
    author = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    for step in (["init"], ["add", "."], [*author, "commit", "-m", "Add everything"]):
        call("git", *step, cwd=folder)
    call(sys.executable, "-m", "build", cwd=folder)
    (wheel,), (sdist,) = folder.glob("dist/*.whl"), folder.glob("dist/*.tar.gz")
    return {"wheel": wheel, "sdist": sdist, "git": f"git+{folder.as_uri()}", "no compiler": sdist}


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["wheel", "sdist", "git", "no compiler"])
def test_install_into_an_empty_environment(sources, tmp_path, kind):
    """N2 is the tandem queue's converged value, from a separate solver."""
    call(sys.executable, "-m", "venv", tmp_path / "venv")
    environment = os.environ | ({"CC": "no-such-compiler"} if kind == "no compiler" else {})
    pip, ldqbd = (tmp_path / "venv" / "bin" / name for name in ("pip", "ldqbd"))
    call(pip, "install", "--no-cache-dir", sources[kind], env=environment)
    (tmp_path / "t.yaml").write_text(call(ldqbd, "examples", "tandem", cwd=tmp_path))
    found = json.loads(call(ldqbd, "solve", "t.yaml", "--format", "json", cwd=tmp_path))
    assert found["rewards"]["N2"] == close(3.7490917575, 1e-9)
    assert (
        call(
            tmp_path / "venv" / "bin" / "python",
            "-c",
            "import ldqbd; print(*ldqbd.examples())",
            cwd=tmp_path,
        ).count(" ")
        > 15
    )
    assert len(found["warnings"]) == (kind == "no compiler")
