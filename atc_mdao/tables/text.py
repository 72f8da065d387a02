"""Decode a text file however an editor or a spreadsheet saved it."""

import codecs
import re
import stat
import unicodedata
from pathlib import Path

from atc_mdao.errors import InputError

MAX_BYTES = 100_000_000

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
CONTROL = re.compile("[\x00-\x08\x0e-\x1f]")
# A tenth of random bytes are control characters. A few in a text were typed or pasted by mistake.
_BINARY_SHARE = 0.02
# Enough of a file's start to show the zero bytes of wide characters.
_SAMPLE_BYTES = 4096
# What other encodings look like when read as Windows-1252, and Western text does not.
_NOT_WESTERN = re.compile(
    "[\ufffdƒ†‡ˆ‹›˜¤¦¨¬¯¸]"
    "|[^\x00-\x7f]{4}"
    "|[A-Za-z][‚„…‰•¡¢£¥§©«±²³¶¹»¼½¾¿÷”“]+[a-z]"
    "|[a-z][ŠŽŒŸÀ-ÖØ-Þ]"
    "|[ÂÃ][^\x00-\x7fÀ-ÿ]|â€"
)


def read_text(path: str | Path) -> str:
    """Return a file's text, with ``\\n`` for every line end.

    UTF-8, UTF-16 and UTF-32 are read with or without a byte-order mark. Anything else is read as
    the Western Windows code page if it makes sense as such, and refused if not.

    Raises
    ------
    InputError
        If the file is missing, binary, in an unknown encoding or larger than ``MAX_BYTES``.
    """
    path = Path(path)
    return decode(read_bytes(path), path.name)


def read_bytes(path: Path) -> bytes:
    """Return a file's content, refusing one that is missing or too large."""
    try:
        if stat.S_ISDIR(path.stat().st_mode):
            raise InputError(f"{path}: this is a folder, not a file.")
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{str(path)!r}: not a valid file name.") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"{path.name}: larger than the limit of {MAX_BYTES / 1e6:.0f} MB.")
    return content


def decode(content: bytes, name: str, keep_controls: bool = False) -> str:
    """Return the text in ``content``, which came from the file called ``name``.

    With ``keep_controls``, a stray control character is left for the caller to place.
    """
    encoding = _unicode_encoding(content)
    guessed = False
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(
                f"{name}: not valid {encoding.upper()} text at byte {error.start}. "
                "The file is damaged, cut short or not text."
            ) from None
        text, guessed = content.decode("cp1252", errors="replace"), True
    # DOS tools end a file with Ctrl-Z; joined files carry marks in the middle.
    text = text.rstrip("\x1a").replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
    colour_codes = text.count("\x1b[")
    if len(CONTROL.findall(text)) - colour_codes > max(1, _BINARY_SHARE * len(text)):
        raise InputError(f"{name}: a binary file, not text.")
    if not keep_controls and (stray := CONTROL.search(text)):
        line = text.count("\n", 0, stray.start()) + 1
        raise InputError(f"{name}, line {line}: {stray_character(stray[0])}")
    if guessed and (odd := _NOT_WESTERN.search(text)):
        _refuse_damaged_utf8(content, name)
        line = text.count("\n", 0, odd.start()) + 1
        raise InputError(
            f"{name}, line {line}: cannot tell the text's encoding; it is neither Unicode nor "
            "the Western Windows code page. Save the file as UTF-8."
        )
    return unicodedata.normalize("NFC", text)


def stray_character(character: str) -> str:
    """Say what is wrong with a control character."""
    return f"there is an invisible control character (code {ord(character)}). Delete it."


def _refuse_damaged_utf8(content: bytes, name: str) -> None:
    """Name the first bad byte of a file whose other letters are mostly good UTF-8."""
    text = content.decode(errors="replace")
    bad, beyond_ascii = text.count("\ufffd"), len(text) - len(text.encode("ascii", "ignore"))
    if beyond_ascii >= 2 * bad:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise InputError(
            f"{name}, line {line}: a character is not in UTF-8, as the rest of the file is. "
            "Type it again, and save the file as UTF-8."
        )


def _unicode_encoding(content: bytes) -> str | None:
    """Name the encoding that a byte-order mark, or the zero bytes of wide characters, show."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:_SAMPLE_BYTES]
    mostly_zero = tuple(2 * start[i::4].count(0) > len(start[i::4]) for i in range(4))
    patterns: dict[tuple[bool, ...], str] = {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }
    return patterns.get(mostly_zero)
