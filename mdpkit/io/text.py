"""From a path to bytes, and from bytes to text."""

import codecs
import gzip
import io
import lzma
import re
import warnings
import zlib
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from mdpkit.errors import ModelError
from mdpkit.io.limits import check_limit

PACKED_SUFFIXES = (".gz", ".xz")

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def unpacked(path: Path) -> Path:
    """Give the path without a final .gz or .xz."""
    return path.with_suffix("") if path.suffix.lower() in PACKED_SUFFIXES else path


def read_bytes(path: Path) -> bytes:
    """Read a file, unpacking gzip and xz."""
    try:
        check_limit(path, "bytes of text", path.stat().st_size)
        with path.open("rb") as file:
            stream = _unpacking(file)
            blocks = []
            size = 0
            while block := stream.read(2**24):
                size += len(block)
                check_limit(path, "bytes of text", size)
                blocks.append(block)
    except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile) as error:
        raise ModelError(f"{path}: the compressed file is cut short or damaged ({error})") from None
    except OSError as error:
        raise ModelError(f"cannot read {path}: {error.strerror or error}") from None
    return b"".join(blocks)


def _unpacking(file: io.BufferedReader) -> io.BufferedIOBase:
    start = file.peek(6)
    if start.startswith(b"\x1f\x8b"):
        return gzip.open(file)
    if start.startswith(b"\xfd7zXZ\0"):
        return lzma.open(file)
    return file


def decode(data: bytes, path: Path, encoding: str | None) -> str:
    """Decode by the byte-order mark, else the encoding given, else what the bytes themselves show."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = marked or encoding or _wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise ModelError(f"unknown encoding {encoding!r}; examples are utf-8, cp1250, cp1251 and cp932") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if encoding:
            raise ModelError(f"{path}, line {line}: not valid {encoding} text ({error.reason})") from None
        text = data.decode("latin-1") if b"\0" in data else _decode_code_page(data, f"{path}, line {line}", error.start)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ModelError(f"{path}, line {line}: a zero byte; this is binary data or damaged text")
    # Joined files keep their marks, and DOS tools end a file with Ctrl-Z.
    return text.replace("\ufeff", "").rstrip("\x1a")


def lines_of(text: str) -> Iterator[str]:
    """Give the lines one by one with their ends, of whichever kind, and without a copy of the whole."""
    blocks = re.finditer(r"(?s:.{1,1000000})(?:(?<=\n)|[^\n]*\n?)", text)
    return chain.from_iterable(io.StringIO(block[0], newline="") for block in blocks)


def _wide_encoding(data: bytes) -> str | None:
    """Spot UTF-16 without a mark: digits and separators put a zero in every other byte."""
    start = data[:2000]
    even = start[0::2].count(0)
    odd = start[1::2].count(0)
    has_many = max(even, odd) > len(start) // 8
    is_one_sided = min(even, odd) <= max(even, odd) // 4
    if not (has_many and is_one_sided):
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _is_mostly_utf8(data: bytes) -> bool:
    text = data.decode(errors="replace")
    beyond_ascii = len(text) - len(text.encode("ascii", errors="ignore"))
    return 2 * text.count("\ufffd") <= beyond_ascii


def _decode_code_page(data: bytes, place: str, position: int) -> str:
    """No file names its code page. Western text is read, and says so; anything else has to be told."""
    if re.search(rb"\xc3[\x80-\xbf]|\xe2[\x80\x82]", data) and _is_mostly_utf8(data):
        raise ModelError(
            f"{place}: byte {data[position]:#x} is not UTF-8, unlike the rest of the file; retype it there"
        )
    text = data.decode("cp1252", errors="replace")
    word = re.split(r'[,;"\t\r\n]', text[max(0, position - 20) : position])[-1]
    word += re.split(r'[,;"\t\r\n]', text[position : position + 20])[0]
    advice = "save it as UTF-8, or name its code page with the encoding option (cp1250, cp1251, cp932, ...)"
    # Other alphabets come out as runs of accented letters, or as signs in the middle of words.
    if re.search(r"\ufffd|[À-ÿ]{3}|[^\W\d][¡-¬®-³¶¸¹¼-¿×÷ˆ˜‡‰‹›ƒ][^\W\d]|[ÂÃ][\x80-¿]", text):  # noqa: RUF001
        raise ModelError(f"{place}: the file is not UTF-8, and as Western European text it reads {word!r}; {advice}")
    if re.search(r"[^\0-\x7f\xa0€]", text):
        warnings.warn(
            f"{place}: the file is not UTF-8 and was read as cp1252, giving {word!r}; if that is wrong, {advice}",
            stacklevel=2,
        )
    return text
