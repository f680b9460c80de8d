"""The one place where users' files are read and written."""

from __future__ import annotations

import codecs
import contextlib
import difflib
import os
import re
import secrets
import shutil
from pathlib import Path
from typing import NamedTuple

from tvmodel.errors import FileError

MAX_BYTES = 50_000_000

# The UTF-32 marks come first, because one of them begins with a UTF-16 mark.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "cp1250", "cp1253", "cp1251", "cp1257", "cp1254", "cp932", "cp936")
_FENCED = re.compile(r"(\s*+)```\w*+(.*\n)```\s*+", re.DOTALL)
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_LETTER = rb"[\xc0-\xd6\xd8-\xf6\xf8-\xff]"  # in the Western, Greek and Cyrillic code pages alike


class Reading(NamedTuple):
    """The text of a file in one encoding."""

    text: str
    encoding: str


def read_text(path: str | os.PathLike[str], *, limit: int = MAX_BYTES) -> str:
    """The text of a file, with "\\n" for line ends and no byte-order mark.

    UTF-8, UTF-16 and UTF-32 are recognised. Anything else is read in the likeliest Windows code page.

    Raises:
        FileError: The file cannot be read, is not text, or has more than `limit` bytes.
    """
    return readings(path, limit=limit)[0].text


def read_bytes(path: str | os.PathLike[str], *, limit: int = MAX_BYTES) -> bytes:
    """The content of a file.

    Raises:
        FileError: The file cannot be read, or has more than `limit` bytes.
    """
    try:
        with open(Path(path), "rb") as file:
            size = min(os.fstat(file.fileno()).st_size, limit)
            content = file.read(size + 1)
            if len(content) > size:  # a pipe has no size
                content += file.read(limit - size)
    except FileNotFoundError:
        raise no_such_file(Path(path)) from None
    except (OSError, ValueError) as error:
        raise FileError(f"{path}: cannot be read: {_reason(error)}.") from None
    if len(content) > limit:
        raise FileError(f"{path}: the file is larger than the limit of {limit:,} bytes.")
    return content


def readings(path: str | os.PathLike[str], *, limit: int = MAX_BYTES) -> list[Reading]:
    """Every way to read a file as `read_text` does, likeliest first. Only code pages give several."""
    content = read_bytes(path, limit=limit)
    found = [] if content.isascii() else _damaged_utf8(content)
    for encoding in _encodings(content):
        with contextlib.suppress(UnicodeDecodeError):
            found.append(Reading(content.decode(encoding), encoding))
            if encoding not in _CODE_PAGES:
                break
    if not found or "\0" in found[0].text:
        raise FileError(f"{path}: this is not a text file, or it is damaged. Save it as UTF-8 text.")
    return [Reading(_with_plain_line_ends(text.lstrip("\ufeff")), encoding) for text, encoding in found]


def unfenced(text: str) -> str:
    """A text without the Markdown code fence that it was copied with. Its lines keep their numbers."""
    fenced = _FENCED.fullmatch(text)
    return fenced[1] + fenced[2] if fenced else text


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Write a file (text as UTF-8) so that it holds all of the old content or all of the new.

    A symbolic link is followed, and an existing file keeps its permissions.

    Raises:
        FileError: The file cannot be written.
    """
    try:
        data = content.encode() if isinstance(content, str) else content
        if Path(path).exists() and not Path(path).is_file():
            Path(path).write_bytes(data)  # a pipe or a device must not be replaced
        else:
            _replace(Path(os.path.realpath(path)), data)
    except FileNotFoundError:
        raise FileError(f"{path}: cannot be written: there is no folder {Path(path).parent}.") from None
    except (OSError, ValueError) as error:
        raise FileError(f"{path}: cannot be written: {_reason(error)}.") from None


def _replace(target: Path, data: bytes) -> None:
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with open(draft, "xb") as file:
            with contextlib.suppress(OSError):
                shutil.copymode(target, draft)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def _with_plain_line_ends(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _damaged_utf8(content: bytes) -> list[Reading]:
    """The reading of a file that is mostly UTF-8, but had a few letters added in the Western code page."""
    text = content.decode(errors="surrogateescape")
    if not _STRAY_BYTE.search(text) or "\0" in text:
        return []
    mended, strays = _STRAY_BYTE.subn(
        lambda stray: stray[0].encode(errors="surrogateescape").decode("cp1252", errors="replace"), text
    )
    wide = len(text) - len(text.encode("ascii", errors="ignore"))
    return [Reading(mended, "utf-8")] if wide > 2 * strays else []


def _encodings(content: bytes) -> tuple[str, ...]:
    """The encodings to try. Unmarked UTF-16 and UTF-32 show by where their zero bytes fall."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return (encoding,)
    if content.startswith(codecs.BOM_UTF8):
        return ("utf-8",)
    head = content[:4096]
    if 4 * head.count(0) <= len(head):
        return (
            ("utf-8",)
            if content.isascii()
            else tuple(dict.fromkeys(("utf-8", _script(content), *_CODE_PAGES)))
        )
    order = "le" if head[1::2].count(0) > head[::2].count(0) else "be"
    return (f"utf-32-{order}", f"utf-16-{order}")


def _script(content: bytes) -> str:
    """The likeliest code page. Accented letters stand among plain ones; Greek and Cyrillic ones do not."""
    if re.search(_LETTER + rb"{3}\xe0|\xe0" + _LETTER + rb"{2}", content):  # 0xe0 is a common Cyrillic vowel
        return "cp1251"
    among_plain = re.search(rb"[A-Za-z]" + _LETTER + rb"|" + _LETTER + rb"[A-Za-z]", content)
    letters = set(re.findall(_LETTER, content)) - {b"\xe0", b"\xe9"}  # à and é are words on their own
    return "cp1253" if len(letters) > 1 and not among_plain else "cp1252"


def _reason(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error).lower()


def no_such_file(path: Path) -> FileError:
    """The error for a file that is not there, which offers one with a similar name."""
    try:
        matches = difflib.get_close_matches(path.name, os.listdir(path.parent), n=1, cutoff=0.7)
    except (OSError, ValueError):
        matches = []
    advice = f" Did you mean {path.with_name(matches[0])}?" if matches else ""
    return FileError(f"{path}: no such file.{advice}")
