"""The one place where a user's bytes become text."""

import codecs
from collections.abc import Iterable, Iterator

from hydraulics.errors import InputError, Problem

LEGACY = "cp1252"
"""Assumed for text that is not Unicode. No code page marks itself, and this is the commonest."""

_SAMPLE = 4096
_STRAY_BYTES = "cotree.stray-bytes"
_MARKS = (  # UTF-32 first: its little-endian mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)

# Python leaves five bytes of cp1252 undefined. Windows gives them their Latin-1 meaning, which
# lets text in any other code page pass through and come back as the same bytes.
_LEGACY_LETTERS = "".join(
    bytes([byte]).decode(LEGACY, "ignore") or chr(byte) for byte in range(256)
)


def detect_encoding(data: bytes, *, whole: bool = True) -> str:
    """The encoding that the bytes mark or show. Unless `whole`, they may stop in mid-character."""
    if unicode := _marked_or_wide(data):
        return unicode
    if data.isascii():
        return "utf-8"
    # UTF-8 may hold a stray byte, as where a title was cut in mid-letter. Text in a code page
    # forms a valid sequence now and then, but far less often than an invalid one.
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(data, final=whole)
    invalid = text.count("\ufffd") - data.count("\ufffd".encode())
    valid = len(text) - len(text.encode("ascii", "ignore")) - invalid
    return "utf-8" if valid >= 3 * invalid else LEGACY


def decode(data: bytes, encoding: str | None = None, file: str | None = None) -> str:
    """Text without its byte-order mark; line ends are left as they are.

    A byte-order mark outranks `encoding`. `file` is the name to give in an error.
    """
    return "".join(decode_pieces([data], encoding, file))


def decode_pieces(
    pieces: Iterable[bytes], encoding: str | None = None, file: str | None = None
) -> Iterator[str]:
    """`decode` for a long file. The first piece that is not plain ASCII settles the encoding."""
    decoder, line, is_named = None, 1, encoding is not None
    try:
        for number, (piece, is_last) in enumerate(_judgeable(pieces)):
            if number == 0:
                encoding = _marked_or_wide(piece) or encoding
            if encoding is None and not piece.isascii():
                encoding = detect_encoding(piece, whole=is_last)
            if encoding and decoder is None:
                decoder = _decoder(encoding, file)
                if encoding.startswith("utf-8") and not is_named:
                    decoder.errors = _STRAY_BYTES
            text = decoder.decode(piece, is_last) if decoder else piece.decode("ascii")
            line += 0 if is_last else text.count("\n")
            yield text
    except UnicodeError as error:
        if isinstance(error, UnicodeDecodeError):
            line += error.object[: error.start].count(b"\n")
        cause = f"the text here is not valid {encoding}; save the file as UTF-8"
        raise InputError(Problem(cause, file, line)) from None


def encode(text: str, encoding: str) -> bytes:
    """The bytes that `decode` reads as this text."""
    if encoding == LEGACY:
        return codecs.charmap_encode(text, "strict", codecs.charmap_build(_LEGACY_LETTERS))[0]
    return text.encode(encoding)


class _LegacyDecoder(codecs.IncrementalDecoder):
    def decode(self, input: bytes, final: bool = False) -> str:  # type: ignore[override]
        return input.decode("latin-1").translate(_LEGACY_LETTERS)


def _read_stray_byte(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return _LEGACY_LETTERS[error.object[error.start]], error.start + 1


codecs.register_error(_STRAY_BYTES, _read_stray_byte)


def _marked_or_wide(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # In unmarked UTF-16, digits and Latin letters have a zero in every other byte.
    start = data[:_SAMPLE]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 16:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decoder(encoding: str, file: str | None) -> codecs.IncrementalDecoder:
    try:
        b"0000".decode(encoding, "ignore")  # refuses codecs that are not for text, such as zip
    except (LookupError, ValueError):
        cause = f"{encoding} is not an encoding; use a name such as utf-8, cp1250 or gbk"
        raise InputError(Problem(cause, file)) from None
    if codecs.lookup(encoding).name == LEGACY:
        return _LegacyDecoder()
    return codecs.getincrementaldecoder(encoding)()


def _judgeable(pieces: Iterable[bytes]) -> Iterator[tuple[bytes, bool]]:
    """Each piece and whether it is the last, joined to the next where it would show too little."""
    held = b""
    for piece in pieces:
        may_end_in_mid_letter = held[-1:] >= b"\x80" and len(held) < 1 << 26
        if len(held) >= _SAMPLE and not may_end_in_mid_letter:
            yield held, False
            held = b""
        held += piece
    yield held, True
