"""JSON that any parser accepts: NaN and the infinities, which JSON lacks, are written as null."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Mapping
from typing import Any

from tvmodel.errors import FileError
from tvmodel.support.files import read_text

_SIZE_LIMIT = 2**30


def plain(value: Any) -> Any:
    """The value in JSON's own types, with None for every number that is not finite."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "tolist"):  # NumPy's arrays and scalars
        return plain(value.tolist())
    return value


def dumps(value: Any) -> str:
    """The value as indented, ASCII-only JSON."""
    return json.dumps(plain(value), indent=2, allow_nan=False)


def read_object(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The JSON object in a file."""
    text = read_text(path, limit=_SIZE_LIMIT)
    try:
        data = json.loads(text)
    except json.JSONDecodeError as error:
        raise FileError(f"{path} is not JSON: {error.msg} at line {error.lineno}") from None
    except (RecursionError, ValueError):
        raise FileError(f"{path} is nested too deeply, or holds too long a number") from None
    if not isinstance(data, dict):
        raise FileError(f"{path} does not hold a JSON object")
    return data
