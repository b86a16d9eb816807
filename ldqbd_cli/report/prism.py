"""A truncated chain in the PRISM language, which Storm reads too.

A command for each state would make both tools test every guard in every state. So there is one
command, whose rates and steps are looked up by bisection on the number s of the state.
"""

from collections.abc import Iterator

import numpy as np

from ldqbd_cli.analysis.export import Finite
from ldqbd_cli.chain import Floats, Ints
from ldqbd_cli.errors import InputError
from ldqbd_cli.report.export import description, identifiers


def prism(chain: Finite) -> bytes:
    """The model, with a reward structure for each reward and rate."""
    spec, size = chain.model.spec, int(chain.offsets[-1])
    lines = [f"// {description(chain)}", '// The mean of a reward is R{"name"}=? [ S ].']
    lines += ["dtmc" if spec.discrete else "ctmc", "", "module chain"]
    lines += [f"  s : [1..{max(size, 2)}] init {_first(chain) + 1};", "  [] true ->"]
    branches = [
        f"    {_lookup(rate)}\n      : (s' = s + {_lookup(step)})" for rate, step in _moves(chain)
    ]
    lines += ["\n  +\n".join(branches) + ";", "endmodule"]
    for name, word in identifiers(chain.rewards).items():
        reward = f"  true : {_lookup(chain.rewards[name])};"
        lines += ["", f'rewards "{word}"', reward, "endrewards"]
    return "\n".join([*lines, ""]).encode()


def _first(chain: Finite) -> int:
    """The state to start in. Of several initial states it is the likeliest, if that is harmless."""
    if chain.initial is None:
        return chain.restart
    if chain.mixed and np.count_nonzero(chain.initial) > 1:
        raise InputError(
            "the PRISM form cannot follow 'initial' here: the start is a distribution over phases",
            remedy="Export to mat or mtx, which hold that distribution.",
        )
    return int(chain.initial.argmax())


def _moves(chain: Finite) -> Iterator[tuple[Floats, Ints]]:
    """The rate and the step of each state's first move, of its second, and so on."""
    matrix = chain.generator.tocoo()
    size, moving = matrix.shape[0], (matrix.row != matrix.col) & (matrix.data > 0)
    source, target, rate = matrix.row[moving], matrix.col[moving], matrix.data[moving]
    rank = np.arange(len(source)) - np.searchsorted(source, source)
    for k in range(rank.max(initial=-1) + 1):
        rates, steps, own = np.zeros(size), np.zeros(size, dtype=np.int64), rank == k
        rates[source[own]], steps[source[own]] = rate[own], target[own] - source[own]
        yield rates, steps
    # Steps may stay put. A state without any move would count as a deadlock.
    outflow = -chain.generator.diagonal()
    stay = np.maximum(1 - outflow, 0) if chain.model.spec.discrete else 1.0 * (outflow == 0)
    if stay.any():
        yield stay, np.zeros(size, dtype=np.int64)


def _lookup(values: Floats | Ints) -> str:
    """An expression of s that gives entry s, counted from 1."""
    starts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
    texts, firsts = [repr(value) for value in values[starts].tolist()], (starts + 1).tolist()

    def between(low: int, high: int) -> str:
        if high - low == 1:
            return f"({texts[low]})" if texts[low].startswith("-") else texts[low]
        middle = (low + high) // 2
        return f"(s<{firsts[middle]}?{between(low, middle)}:{between(middle, high)})"

    return between(0, len(texts))
