"""Writes the records in ``data/``. Only an installed release may do that, never the working tree.

In ``tests/``, with the release's own Python: ``python -m release.record``.
"""

import contextlib
import inspect
import json
import re
import shutil
import subprocess
import sys
import tempfile
import typing
from pathlib import Path

import yaml
from release.cases import ARGUMENTS, COMMAND_LINES, DATA, SWEEPS
from release.survey import flags, keys, positional, public

import ldqbd


def run(*words):
    command = [Path(sys.executable).with_name("ldqbd"), *words]
    return subprocess.run(command, capture_output=True, encoding="utf-8")


def exported(test):
    return {name: getattr(ldqbd, name) for name in ldqbd.__all__ if test(getattr(ldqbd, name))}


def function(given):
    options = typing.get_args(typing.get_type_hints(given).get("options"))
    return {
        "positional": positional(given),
        "keywords": list(options[0].__annotations__) if options else [],
    }


def result(name):
    found = getattr(ldqbd, name)(*ARGUMENTS[name])
    methods = [key for key in public(found) if inspect.ismethod(getattr(found, key))]
    return {
        "class": type(found).__name__,
        "attributes": [key for key in public(found) if key not in methods],
        "methods": {key: positional(getattr(found, key)) for key in methods},
    }


def fields(kind):
    parameters = inspect.signature(kind).parameters
    return {
        "names": list(parameters),
        "required": [name for name, p in parameters.items() if p.default is p.empty],
        "positional": positional(kind),
    }


def exception(kind):
    known = {key: getattr(kind, key) for key in ("status", "exit_code") if hasattr(kind, key)}
    return {"bases": [base.__name__ for base in kind.__mro__[1:-2]], "values": known}


def output(line):
    as_json, as_csv = (run(*line.split(), "--format", style) for style in ("json", "csv"))
    document = json.loads(as_json.stdout)
    found = keys(document)
    found.pop("$.block_sizes", None)  # its keys are the levels that happen to be sampled
    return {
        "exit_code": as_json.returncode,
        "status": document["status"],
        "json": found,
        "csv": as_csv.stdout.partition("\n")[0],
    }


def interface():
    usage = run("--help").stdout
    commands = re.findall(r"^  (\w+) ", usage.partition("Commands:")[2], re.M)
    exceptions = exported(lambda x: inspect.isclass(x) and issubclass(x, Exception))
    error = ldqbd.InputError("")
    return {
        "names": ldqbd.__all__,
        "functions": {name: function(f) for name, f in exported(inspect.isfunction).items()},
        "results": {name: result(name) for name in ARGUMENTS},
        "fields": {
            name: fields(getattr(ldqbd, name))
            for name in ("Blocks", "Moments", "Marginal", "Interval")
        },
        "exceptions": {name: exception(kind) for name, kind in exceptions.items()},
        "error_attributes": [name for name in public(error) if not hasattr(Exception, name)],
        "commands": {
            f"ldqbd {name}".strip(): flags(run(*name.split(), "--help").stdout)
            for name in ["", *commands]
        },
        "shells": re.search(r"\{(\S+)\}", run("completion", "--help").stdout)[1].split("|"),
        "spec_keys": list(json.loads(run("schema").stdout)["properties"]),
        "outputs": {line: output(line) for line in COMMAND_LINES},
    }


def record_sweep(sweep):
    """Keeps the table and the CSV of the whole sweep, and the journal up to the interruption."""
    sweep.journal.unlink(missing_ok=True)
    for style, name in (("table", sweep.table), ("csv", sweep.output)):
        assert run(*sweep.command(), "--format", style).returncode == sweep.code
        shutil.copy(sweep.output, DATA / name)
    lines = sweep.journal.read_bytes().split(b"\n")
    if sweep.kept < sweep.points:
        *lines, last = lines[: sweep.kept + 2]
        lines.append(last[: len(last) // 2])
    (DATA / sweep.journal).write_bytes(b"\n".join(lines))


def main():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(DATA, ".", dirs_exist_ok=True)
        text = yaml.safe_dump(interface(), sort_keys=False, default_flow_style=None, width=96)
        head = f"# Written by record.py with ldqbd {ldqbd.__version__}. Do not edit.\n"
        (DATA / "interface.yaml").write_text(head + text, "utf-8")
        for sweep in SWEEPS:
            record_sweep(sweep)


if __name__ == "__main__":
    main()
