"""From a path to its bytes, within the size limit, and from bytes to text."""

import codecs
import os
import re
from typing import NamedTuple

from nestpy._files.problems import FileError

MOST_BYTES = 100_000_000

FilePath = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # Before UTF-16, whose mark begins it.
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Western words have an accent here and there; other scripts, and UTF-8, come in runs.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\xc2\xc3][\x80-\xbf]")


class Text(NamedTuple):
    content: str
    doubtful: bool  # The code page was a guess, and letters outside ASCII may be wrong.


def too_large(path: FilePath, size: str) -> FileError:
    return FileError(f"{path}: is over the limit of {size}. Split it, or net its positions.")


def read_bytes(path: FilePath) -> bytes:
    with open(path, "rb") as stream:
        # A pipe has no size, so the read is bounded too.
        if os.fstat(stream.fileno()).st_size <= MOST_BYTES:
            data = stream.read(MOST_BYTES + 1)
            if len(data) <= MOST_BYTES:
                return data
    raise too_large(path, f"{MOST_BYTES / 1e6:g} MB")


def decode(data: bytes, path: FilePath, encoding: str | None) -> Text:
    """By the byte-order mark, else ``encoding``, else as UTF-16, UTF-8 or Windows-1252."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    head = data[:2000]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    doubtful = False
    try:
        content = data.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is unknown. Try 'utf-8' or 'cp1251'.") from None
    except UnicodeDecodeError as error:
        if encoding:
            line = data.count(b"\n", 0, error.start) + 1
            raise FileError(
                f"{path}, line {line}: is not valid {encoding} text. Save the file as UTF-8."
            ) from None
        content, doubtful = data.decode("cp1252", "replace"), bool(_NOT_WESTERN.search(data))
    return Text(content.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a"), doubtful)
