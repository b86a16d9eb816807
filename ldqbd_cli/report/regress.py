"""The report of ``regress``, and its JUnit XML."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import PurePath

from ldqbd_cli.estimates.estimate import finite
from ldqbd_cli.report.digits import small
from ldqbd_cli.report.document import Cell, Report, Table, error_keys
from ldqbd_cli.report.formats import printable
from ldqbd_cli.studies.regress import CheckedSpec, overall


def regress_report(specs: Sequence[CheckedSpec]) -> Report:
    """A row for each value of each run, and the number of specs with each outcome."""
    header: list[Cell] = ["file", "run", "name", "expected", "found", "difference", "status"]
    records, rows = [header], list[list[str]]()
    for spec in specs:
        own: list[list[Cell]] = [
            [label, c.name, c.expected, c.found, c.difference, "ok" if c.passed else "mismatch"]
            for label, c in spec.checks()
        ]
        own += [[t.label, None, None, None, None, t.status] for t in spec.trials if t.failure]
        own = own or [[None] * 5 + [spec.status]]
        records += [[spec.file, *row] for row in own]
        rows += _rows(spec.file, own)
    counts = Counter("failed" if spec.failed else spec.status for spec in specs)
    summary = [[word, str(counts[word])] for word in ("ok", "failed", "unchecked")]
    tables = [Table(["spec", *map(str, header[2:])], rows), Table(["status", "specs"], summary)]
    data = {"specs": list(map(_data, specs))}
    return Report("", overall(specs), tables if specs else [], records, data.copy)


def _rows(file: str, records: Sequence[Sequence[Cell]]) -> Iterator[list[str]]:
    """The file and the run stand only on their first rows."""
    before: Cell = ""
    for at, (label, name, expected, found, difference, status) in enumerate(records):
        head = file if at == 0 else f"  {label or 'as written'}" * (label != before)
        if at == 0 and label:
            yield [file, "", "", "", "", ""]
            head = f"  {label}"
        numbers = [f"{x:.12g}" if isinstance(x, float) else "" for x in (expected, found)]
        gap = small(difference) if isinstance(difference, float) else ""
        yield [head, str(name or ""), *numbers, gap, str(status)]
        before = label


def _data(spec: CheckedSpec) -> dict[str, object]:
    checks = [
        {"name": c.name, "expected": c.expected, "found": c.found, "passed": c.passed}
        | {"difference": c.difference, "allowed": finite(c.allowed), "run": label}
        for label, c in spec.checks()
    ]
    data: dict[str, object] = {"file": spec.file, "status": spec.status, "checks": checks}
    if spec.failure:
        data["error"] = error_keys(spec.failure)
    return data


def junit(specs: Sequence[CheckedSpec]) -> bytes:
    """JUnit XML with a test case for each spec: a mismatch fails, and a broken spec errs."""
    from xml.etree.ElementTree import Element, SubElement, indent, tostring

    def clean(text: str) -> str:
        text = printable(text).encode(errors="replace").decode()
        return text.replace("\ufffe", "?").replace("\uffff", "?")

    root = Element("testsuites")
    suite, counts = SubElement(root, "testsuite", name="ldqbd"), Counter[str]()
    for spec in specs:
        path, seconds = PurePath(clean(spec.file)), sum(t.seconds for t in spec.trials)
        keys = {"classname": ".".join(path.parent.parts).strip("./") or "specs", "name": path.name}
        case = SubElement(suite, "testcase", keys, file=str(path), time=f"{seconds:.3f}")
        lines = spec.messages() if spec.failure else []
        lines += [
            f"{c.name}{f' with {label}' * bool(label)}: expected {c.expected!r}, found {c.found!r}"
            for label, c in spec.checks()
            if not c.passed
        ]
        if spec.status != "ok":
            tag = {"unchecked": "skipped", "mismatch": "failure"}.get(spec.status, "error")
            text, counts[tag] = clean("\n".join(lines) or "it has no expect"), counts[tag] + 1
            SubElement(case, tag, message=text.partition("\n")[0], type=spec.status).text = text
    totals = {"tests": len(specs), "failures": counts["failure"], "errors": counts["error"]}
    suite.attrib |= {key: str(n) for key, n in (totals | {"skipped": counts["skipped"]}).items()}
    suite.set("time", f"{sum(t.seconds for v in specs for t in v.trials):.3f}")
    indent(root)
    return bytes(tostring(root, encoding="utf-8", xml_declaration=True)) + b"\n"
