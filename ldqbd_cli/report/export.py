"""A truncated chain as Matrix Market, as a MATLAB file and as a table of states."""

import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.io
from scipy.sparse import csr_array

from ldqbd_cli.analysis.export import Finite
from ldqbd_cli.estimates.phase_labels import label_columns
from ldqbd_cli.report.document import Report, Table, distinct, report_of
from ldqbd_cli.report.formats import as_csv, inert


def description(chain: Finite) -> str:
    """What was exported, on one line of plain text."""
    spec = chain.model.spec
    fate = f"restart in state {chain.restart + 1}" if chain.top == "cut" else "are dropped"
    text = f"{spec.name}, levels {chain.model.chain.first} to {chain.last}"
    text += f"; moves above them {fate}" * bool(chain.outflow.any())
    return re.sub(r"[^ -~]", "?", " ".join(text.split()))


def identifiers(names: Iterable[str]) -> dict[str, str]:
    """Distinct names that MATLAB and PRISM accept: ``rate(serve)`` becomes ``rate_serve``."""
    taken: dict[str, str] = {}
    for name in names:
        letters = (c if c.isascii() else unicodedata.name(c, "_").split()[-1].lower() for c in name)
        plain = re.sub(r"[^A-Za-z0-9_]+", "_", "".join(letters)).strip("_")[:55]
        plain = "x" * (not plain[:1].isalpha()) + plain
        candidates = itertools.chain([plain], (f"{plain}_{k}" for k in itertools.count(2)))
        taken[name] = next(word for word in candidates if word not in taken.values())
    return taken


def matrix_market(chain: Finite) -> bytes:
    """The generator in the coordinate form of Matrix Market."""
    file, kind = io.BytesIO(), "P - I" if chain.model.spec.discrete else "The generator"
    comment = f" {kind} of: {description(chain)}"
    scipy.io.mmwrite(file, chain.generator, comment=comment, symmetry="general")
    return file.getvalue()


def state_table(chain: Finite) -> bytes:
    """CSV with one row for each row of the generator."""
    header = ["state", *(c.name for c in chain.coordinates), *chain.rewards]
    columns: list[Iterable[object]] = [range(1, chain.offsets[-1] + 1)]
    columns += [c.shown(row) for c, row in zip(chain.coordinates, chain.values, strict=True)]
    columns += [reward.tolist() for reward in chain.rewards.values()]
    if chain.initial is not None:
        header, columns = [*header, "initial"], [*columns, chain.initial.tolist()]
    labels = label_columns(chain.model, [c.name for c in chain.coordinates], chain.values)
    columns += [map(inert, words) for words in labels.values()]
    text = io.StringIO(as_csv([distinct([*header, *labels])]))
    text.seek(0, io.SEEK_END)
    csv.writer(text, lineterminator="\n").writerows(zip(*columns, strict=True))
    return text.getvalue().encode()


def matlab(chain: Finite) -> bytes:
    """A MATLAB file. Its blocks are those of the whole chain; only ``Q`` has a cut's moves."""
    size, first = int(chain.offsets[-1]), chain.model.chain.first
    rows = np.flatnonzero(chain.outflow * (chain.top == "cut"))
    cut = csr_array((chain.outflow[rows], (rows, np.full(len(rows), chain.restart))), (size, size))
    inner = csr_array(chain.generator - cut)
    edges = [0, 0, *chain.offsets[chain.width : -1 : chain.width].tolist(), size, size]
    count = len(edges) - 3
    blocks = {name: np.empty((count, 1), dtype=object) for name in ("down", "local", "up")}
    for superlevel in range(count):
        band = inner[edges[superlevel + 1] : edges[superlevel + 2]]
        for shift, cells in enumerate(blocks.values()):
            cells[superlevel, 0] = band[
                :, edges[superlevel + shift] : edges[superlevel + shift + 1]
            ].tocsc()
    states = {c.name: row for c, row in zip(chain.coordinates, chain.values, strict=True)}
    labels = {c.name: np.array(c.labels, dtype=object) for c in chain.coordinates if c.labels}
    phases = {c.name: c.phase_labels for c in chain.coordinates if c.phase_labels}
    named = labels | {name: np.array(own, dtype=object) for name, own in phases.items()}
    words = identifiers(states)
    content: dict[str, Any] = blocks | {
        "Q": chain.generator.tocsc(),
        "levels": first + chain.width * np.arange(float(count)),
        "outflow": chain.outflow,
        "restart": chain.restart + 1.0,
        "states": {words[name]: row + (name in labels) for name, row in states.items()},
        "labels": {words[name]: texts for name, texts in named.items()},
        "rewards": {word: chain.rewards[n] for n, word in identifiers(chain.rewards).items()},
        "description": description(chain),
    }
    content |= {} if chain.initial is None else {"initial": chain.initial}
    file: Any = io.BytesIO()
    scipy.io.savemat(file, content, long_field_names=True, do_compression=True, oned_as="column")
    return bytes(file.getvalue())


def export_report(chain: Finite, files: list[str]) -> Report:
    """The size of the chain, and the files that were written."""
    facts = {"states": int(chain.offsets[-1]), "entries": chain.generator.nnz, "top": chain.top}
    header, rows = ["property", "value"], [["truncation level N", str(chain.level).lower()]]
    rows += [[name, str(value)] for name, value in facts.items()] + [["file", f] for f in files]
    table = Table(header, rows, numeric=False)
    return report_of(chain, [table], [header, *rows], lambda: facts | {"files": files})
