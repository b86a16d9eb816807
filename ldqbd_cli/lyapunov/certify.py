"""Gets a certificate for each Lyapunov function: a proof if possible, and samples if not."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ldqbd_cli.chain import Floats, Progress
from ldqbd_cli.compiler.blocks.chain import BlockChain
from ldqbd_cli.compiler.expression import Expression
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.errors import NotConvergedError, UnprovableError, brief
from ldqbd_cli.lyapunov.certificate import Certificate, RefutedError
from ldqbd_cli.lyapunov.sampling import Sampling

if TYPE_CHECKING:
    from ldqbd_cli.lyapunov.proof.pieces import Symbolic


@dataclass(eq=False)
class LyapunovFunction:
    """A function v with the certificate that Qv < 0 above some level (Foster's criterion)."""

    function: Expression
    certificate: Certificate
    doubt: str
    """Why there is no proof; empty if there is one."""
    scaled: tuple[int, Floats] | None = None
    """The last scales that were found, with their level. They hold above higher levels too."""
    floor: int | None = None
    """The level up to which nothing is claimed, for a function that the search found."""

    def holds_above(self, first: int) -> int:
        """The level above which Qv < 0 is certified, in a chain whose lowest level is ``first``."""
        witness = self.certificate.witness
        level = first - 1 if witness is None else witness.level
        return level if self.floor is None else max(level, self.floor)

    def limit(self, first: int) -> str:
        """The words of a message that say from where the function holds, and why no sooner."""
        witness, level = self.certificate.witness, self.holds_above(first)
        reason = f": {witness}" if witness and witness.level == level else ""
        return f"holds only above level {level}{reason}"


def outline(text: str) -> str:
    """A function on one line, without the entries of its long vectors."""

    def shorten(found: re.Match[str]) -> str:
        return found[0] if found[0].count(",") < 6 else f"[{found[0].count(',') + 1} values]"

    return re.sub(r"\[[-+.e\d, ]*\]", shorten, " ".join(text.split()))


def refusal(function: Expression, problem: str, remedy: str) -> NotConvergedError:
    """The error that rejects a Lyapunov function, at its place in the spec."""
    message = f"the drift function '{brief(outline(function.text))}' {problem}"
    return NotConvergedError(message, function.place, remedy)


def symbolic(
    model: Model, observed: Sequence[Expression | str], function: Expression
) -> "Symbolic":
    """A model and a function v as exact proofs see them. UnprovableError without python-flint."""
    try:
        from ldqbd_cli.lyapunov.proof.blocks import symbolic_blocks
        from ldqbd_cli.lyapunov.proof.events import symbolic_events
    except ModuleNotFoundError:
        raise UnprovableError("the package python-flint is not installed") from None
    chain = model.observing(observed)
    if isinstance(chain, BlockChain):
        return symbolic_blocks(chain, function)
    return symbolic_events(chain, function)


class Certifier:
    """The maker of certificates for one model and the rewards and rates ``observed`` in it.

    Its methods raise NotConvergedError for a function that fails.
    """

    def __init__(
        self, model: Model, observed: Sequence[Expression | str], progress: Progress
    ) -> None:
        self._model, self._observed, self._progress = model, observed, progress

    def certify(
        self, function: Expression, floor: int | None = None, deadline: float = math.inf
    ) -> LyapunovFunction:
        """The function with a proof for the levels above ``floor``, or failing that with samples.

        The proof is given up at ``deadline``, a time of ``time.monotonic``.
        """
        self._progress("proving the drift condition")
        try:
            try:
                proof = self._prove(function, floor, deadline)
                return LyapunovFunction(function, proof, "", floor=floor)
            except UnprovableError as error:
                return LyapunovFunction(function, self._sample(function), str(error), floor=floor)
        except RefutedError as error:
            raise _failure(function, str(error)) from None

    def scales(self, drift: LyapunovFunction, level: int, deadline: float = math.inf) -> Floats:
        """The numbers c with f <= -c Qv above ``level``, as in ``Certificate.scales``.

        Those of a level up to a quarter lower are reused, since they still hold. A proof that takes
        too many steps, or is not done by the ``deadline``, gives way to samples.
        """
        first = self._model.chain.first
        if drift.scaled and 0 <= level - drift.scaled[0] <= (level - first) // 4:
            return drift.scaled[1]
        self._progress(f"scaling the drift function above level {level:,}")
        try:
            try:
                scales = drift.certificate.scales(level, deadline)
            except UnprovableError as error:
                drift.certificate, drift.doubt = self._sample(drift.function), str(error)
                scales = drift.certificate.scales(level)
        except RefutedError as error:
            raise _failure(drift.function, str(error)) from None
        if scales[0, 0] == float("inf"):
            raise _failure(drift.function, "Qv is negative, but comes ever closer to 0")
        drift.scaled = level, scales
        return scales

    def _prove(self, function: Expression, floor: int | None, deadline: float) -> Certificate:
        rational = symbolic(self._model, self._observed, function)
        from ldqbd_cli.lyapunov.proof.foster import Proof

        return Proof(rational, -math.inf if floor is None else floor, deadline)

    def _sample(self, function: Expression) -> Certificate:
        self._progress("sampling the drift condition")
        chain = self._model.observing([*self._observed, function])
        return Sampling(chain, self._model.breakpoints.levels)


def _failure(function: Expression, reason: str) -> NotConvergedError:
    remedy = (
        "It must grow with the level, and fall on average in every state above some level. Add "
        "terms for the phases in which the chain drifts upward."
    )
    return refusal(function, f"fails: {reason}", remedy)
