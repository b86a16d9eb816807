"""The labels that matrix files give to phases, for showing beside the phases' numbers."""

from collections.abc import Sequence

import numpy as np

from ldqbd_cli.chain import Floats
from ldqbd_cli.compiler.blocks.chain import BlockChain
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.compiler.scope import phase_name
from ldqbd_cli.expr.syntax import Name, Tree


def labels_of_phase(model: Model, tree: Tree) -> tuple[str, ...]:
    """The labels of phases 1, 2, ..., if a resolved tree is a phase and all levels share them."""
    if not isinstance(tree, Name):
        return ()
    if isinstance(chain := model.chain, BlockChain):
        every = {entry.labels for entry in chain.entries}
        return every.pop() if tree.name == "phase" and len(every) == 1 else ()
    own = (part for name, part in chain.parts.items() if phase_name(name) == tree.name)
    return next((part.copies.process.labels for part in own), ())


def every_label(model: Model) -> list[str]:
    """The labels of all phases of a model."""
    if isinstance(chain := model.chain, BlockChain):
        return [label for entry in chain.entries for label in entry.labels]
    return [label for part in chain.parts.values() for label in part.copies.process.labels]


def has_labels(model: Model) -> bool:
    """Whether any phase has a label."""
    return bool(every_label(model))


def labelled_states(model: Model, first: int, count: int) -> list[str]:
    """The states of ``count`` levels in words, or nothing if no phase has a label."""
    if not has_labels(model):
        return []
    sizes = enumerate(model.bare.sizes(first, model.bare.clip(first + count - 1)).tolist(), first)
    return [state for level, size in sizes for state in model.bare.labels(level, range(size))]


def looked_up(labels: Sequence[str], phases: Floats) -> list[str]:
    """The label of each phase number. It is empty for 0, which stands for an idle component."""
    return [labels[int(phase) - 1] if 0 < phase <= len(labels) else "" for phase in phases]


def label_columns(model: Model, names: Sequence[str], values: Floats) -> dict[str, list[str]]:
    """Columns such as ``phase_label``, given the ``names`` and ``values`` of the coordinates."""
    if not has_labels(model):
        return {}
    by_name = dict(zip(names, values, strict=True))
    if isinstance(chain := model.chain, BlockChain):
        column = np.full(values.shape[1], "", dtype=object)
        for entry in chain.entries:
            own = (by_name["n"] >= entry.low) & (by_name["n"] <= entry.high)
            column[own] = looked_up(entry.labels, by_name["phase"][own])
        return {"phase_label": column.tolist()}
    labels = {name: labels_of_phase(model, Name(name)) for name in names}
    return {f"{name}_label": looked_up(own, by_name[name]) for name, own in labels.items() if own}
