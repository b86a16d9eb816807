"""The fitting of a message to the command that shows it.

Solvers serve several commands, so a remedy lists all that may help, as in "Raise --max-memory,
lower --N, or try --method sparse." Each alternative starts with its own verb, since any of them
may be dropped.
"""

import re

from ldqbd_cli.settings import ANY_METHOD, methods_of

_SHARED = {"set", "N", "tol", "max-level", "max-memory", "format", "output", "quiet"}
_SOLVING = _SHARED | {"method", "top", "order"}
_STUDYING = _SOLVING | {"jobs", "scheduler"}

OPTIONS = {
    "solve": _SOLVING,
    "check": _SOLVING | {"level"},
    "bounds": _SHARED | {"K", "drift"},
    "passage": _SHARED | {"from", "to", "order"},
    "matrices": _SHARED | {"level", "method", "dual", "max-iterations"},
    "distribution": _SHARED
    | {"marginal", "quantile", "tail", "states", "plot"}
    | {"method", "memory", "preprocess-to", "doublings", "top"},
    "export": _SHARED | {"to", "top"},
    "sweep": _STUDYING | {"vary", "show", "digits", "plot", "resume"},
    "regress": _STUDYING | {"junit"},
}
"""The options of each command on a spec. They repeat ``cli/``, which lies above the API."""


def fitted(text: str, command: str) -> str:
    """The text without the advice that needs an option or a method that the command lacks."""
    if not _foreign(text, command):
        return text
    sentences = (_fitted_sentence(part, command) for part in re.split(r"(?<=\.) +", text))
    return " ".join(filter(None, sentences))


def _fitted_sentence(sentence: str, command: str) -> str:
    if not _foreign(sentence, command):
        return sentence
    alternatives = re.split(r", (?:or )?", sentence.rstrip(".")) if ", or " in sentence else []
    kept = [part for part in alternatives if not _foreign(part, command)]
    if not kept:
        return ""
    text = ", or ".join(filter(None, [", ".join(kept[:-1]), kept[-1]]))
    return f"{text[0].upper()}{text[1:]}."


def _foreign(text: str, command: str) -> bool:
    """Whether the text names an option or a method that only other commands have."""
    own = methods_of(command).words
    for option, word in re.findall(r"(?<![\w-])--([\w-]+)(?: ([\w-]+))?", text):
        if option not in OPTIONS[command] and any(option in o for o in OPTIONS.values()):
            return True
        if option == "method" and word in ANY_METHOD.words and word not in own:
            return True
    return False
