"""Whether a response is on a log scale already, so that a log offset belongs beside it."""

import re

from .._arrays import Floats
from .._design.layout import Layout

# A word that starts with log or ln: log(t), log_y, y.log, lnwage or wageLog, but not backlog.
_NAMES_A_LOG = re.compile(r"(?<![A-Za-z])(?i:log|ln)|(?<=[a-z])L(?:og|n)")
_ORDINARY_WORD = re.compile(r"(?i:log_?(?:in|on|out|off|o|ger|book|ic|istic)s?)(?![a-z])")


def names_a_logarithm(text: str) -> bool:
    """Whether an expression, or a column's name, says that it is a logarithm."""
    return _NAMES_A_LOG.search(_ORDINARY_WORD.sub("", text)) is not None


def may_be_logged(layout: Layout, y: Floats) -> bool:
    """Whether the left side is transformed, is named as a logarithm, or goes below 0."""
    return layout.transformed or names_a_logarithm(layout.response) or bool(y.min() < 0)
