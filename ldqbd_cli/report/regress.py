"""The report of ``regress``, and its JUnit XML."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import PurePath

from ldqbd_cli.errors import InputError, LdqbdError
from ldqbd_cli.report.digits import small
from ldqbd_cli.report.document import Cell, Report, Table, envelope, finite
from ldqbd_cli.report.formats import printable
from ldqbd_cli.studies.regress import Check, Trial


@dataclass(frozen=True)
class Verdict:
    """On one spec."""

    file: str
    trials: list[Trial]

    @property
    def status(self) -> str:
        """``ok``, ``unchecked``, ``mismatch``, or that of the first run that could not be done."""
        statuses = [trial.status for trial in self.trials if trial.status != "ok"]
        broken = [status for status in statuses if status != "mismatch"]
        return [*broken, *statuses, "ok" if self.trials else "unchecked"][0]

    @property
    def failed(self) -> bool:
        return self.status not in ("ok", "unchecked")

    @property
    def failure(self) -> LdqbdError | None:
        return next((trial.failure for trial in self.trials if trial.failure), None)

    def checks(self) -> Iterator[tuple[str, Check]]:
        return ((trial.label, check) for trial in self.trials for check in trial.checks)


def overall_failure(verdicts: Sequence[Verdict]) -> LdqbdError | None:
    if any(verdict.trials for verdict in verdicts):
        return None
    cause = "no spec has values under 'expect'" if verdicts else "there is no spec"
    return InputError(
        f"nothing was checked: {cause}",
        remedy="Name .yaml or .toml specs, or their folders, with lines such as 'expect: {L: 19}'.",
    )


def regress_report(verdicts: Sequence[Verdict]) -> Report:
    failure = overall_failure(verdicts)
    status = "mismatch" if any(verdict.failed for verdict in verdicts) else "ok"
    warnings = [message for verdict in verdicts for message in _messages(verdict)]
    data = envelope(failure.status if failure else status, warnings, failure)
    data["specs"] = [_data(verdict) for verdict in verdicts]
    header: list[Cell] = ["file", "run", "name", "expected", "found", "difference", "status"]
    records, rows = [header], list[list[str]]()
    for verdict in verdicts:
        own: list[list[Cell]] = [
            [label, c.name, c.expected, c.found, c.difference, "ok" if c.passed else "mismatch"]
            for label, c in verdict.checks()
        ]
        own += [[t.label, None, None, None, None, t.status] for t in verdict.trials if t.failure]
        own = own or [[None] * 5 + [verdict.status]]
        records += [[verdict.file, *row] for row in own]
        rows += _rows(verdict.file, own)
    counts = Counter("failed" if verdict.failed else verdict.status for verdict in verdicts)
    summary = [[word, str(counts[word])] for word in ("ok", "failed", "unchecked")]
    tables = [Table(["spec", *map(str, header[2:])], rows), Table(["status", "specs"], summary)]
    return Report("", tables if verdicts else [], records, data, warnings, failure)


def _rows(file: str, records: Sequence[Sequence[Cell]]) -> Iterator[list[str]]:
    """The file and the run stand only on their first rows."""
    before: Cell = ""
    for at, (label, name, expected, found, difference, status) in enumerate(records):
        head = file if at == 0 else f"  {label or 'as written'}" * (label != before)
        if at == 0 and label:
            yield [file, "", "", "", "", ""]
            head = f"  {label}"
        numbers = [
            f"{value:.12g}" if isinstance(value, float) else "" for value in (expected, found)
        ]
        gap = small(difference) if isinstance(difference, float) else ""
        yield [head, str(name or ""), *numbers, gap, str(status)]
        before = label


def _data(verdict: Verdict) -> dict[str, object]:
    checks = [
        {"name": c.name, "expected": c.expected, "found": c.found, "passed": c.passed}
        | {"difference": c.difference, "allowed": finite(c.allowed), "run": label}
        for label, c in verdict.checks()
    ]
    data: dict[str, object] = {"file": verdict.file, "status": verdict.status, "checks": checks}
    if verdict.failure:
        data["error"] = envelope("", [], verdict.failure)["error"]
    return data


def _messages(verdict: Verdict) -> list[str]:
    lines = []
    for trial in verdict.trials:
        run = f"with {trial.label}: " * bool(trial.label)
        if failure := trial.failure:
            named = failure.place and failure.place.file == verdict.file
            lines.append(f"{run}{'' if named else f'{verdict.file}: '}{failure}")
        lines += [
            w if w.startswith(verdict.file) else f"{verdict.file}: {w}" for w in trial.warnings
        ]
    return list(dict.fromkeys(lines))


def junit(verdicts: Sequence[Verdict]) -> bytes:
    """One test case for each spec: a mismatch is a failure, and a broken spec an error."""
    from xml.etree.ElementTree import Element, SubElement, indent, tostring

    def clean(text: str) -> str:
        text = printable(text).encode(errors="replace").decode()
        return text.replace("\ufffe", "?").replace("\uffff", "?")

    root = Element("testsuites")
    suite, counts = SubElement(root, "testsuite", name="ldqbd"), Counter[str]()
    for verdict in verdicts:
        path, seconds = PurePath(clean(verdict.file)), sum(t.seconds for t in verdict.trials)
        keys = {"classname": ".".join(path.parent.parts).strip("./") or "specs", "name": path.name}
        case = SubElement(suite, "testcase", keys, file=str(path), time=f"{seconds:.3f}")
        lines = _messages(verdict) if verdict.failure else []
        lines += [
            f"{c.name}{f' with {label}' * bool(label)}: expected {c.expected!r}, found {c.found!r}"
            for label, c in verdict.checks()
            if not c.passed
        ]
        if verdict.status != "ok":
            tag = {"unchecked": "skipped", "mismatch": "failure"}.get(verdict.status, "error")
            text, counts[tag] = clean("\n".join(lines) or "it has no expect"), counts[tag] + 1
            SubElement(case, tag, message=text.partition("\n")[0], type=verdict.status).text = text
    totals = {"tests": len(verdicts), "failures": counts["failure"], "errors": counts["error"]}
    suite.attrib |= {key: str(n) for key, n in (totals | {"skipped": counts["skipped"]}).items()}
    suite.set("time", f"{sum(t.seconds for v in verdicts for t in v.trials):.3f}")
    indent(root)
    return bytes(tostring(root, encoding="utf-8", xml_declaration=True)) + b"\n"
