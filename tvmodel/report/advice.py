"""A solve's message for a reader who is also given the certificate."""

from __future__ import annotations

import re
from dataclasses import replace

from tvmodel.result import Result

_TO_CERTIFY = re.compile(r"(?<=; )certify [^,;]*, or |; certify [^,;]*(?=\.$)")


def already_certified(result: Result) -> Result:
    """The result without the advice to certify it. Other advice stays."""
    return replace(result, message=_TO_CERTIFY.sub("", result.message))
