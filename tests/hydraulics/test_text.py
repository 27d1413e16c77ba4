import pytest

from hydraulics.errors import InputError
from hydraulics.text import LEGACY, decode, decode_pieces, detect_encoding, encode

TEXT = "time,Süd €\r\n" + "0,28.5\r\n" * 20 + "1,m³\r\n"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_whole_and_in_pieces_of_any_size(encoding):
    data = TEXT.encode(encoding)
    assert decode(data) == TEXT
    for size in range(1, 20):
        pieces = (data[start : start + size] for start in range(0, len(data), size))
        assert "".join(decode_pieces(pieces)) == TEXT, size


def test_a_code_page_that_shows_only_late_in_a_long_file():
    pieces = [b"0,28.5\n" * 2000, b"1,caf\xe9", b"\n"]
    assert "".join(decode_pieces(pieces)).endswith("1,café\n")


def test_any_bytes_come_back_through_the_legacy_code_page():
    data = bytes(range(1, 256))
    assert detect_encoding(data) == LEGACY
    assert encode(decode(data), LEGACY) == data


def test_a_named_encoding_is_used_unless_the_file_marks_its_own():
    assert decode("Łódź".encode("cp1250"), "cp1250") == "Łódź"
    assert decode("Łódź".encode("utf-8-sig"), "cp1250") == "Łódź"


@pytest.mark.parametrize("encoding", ["klingon", "zip", "rot13"])
def test_an_unknown_encoding_is_named(encoding):
    with pytest.raises(InputError, match=f"a.csv: {encoding} is not an encoding"):
        decode(b"abc", encoding, "a.csv")


def test_broken_text_is_refused_with_its_line():
    with pytest.raises(InputError, match=r"a\.csv:3: the text here is not valid utf-8"):
        decode(b"a\nb\n\xff\n", "utf-8", "a.csv")


def test_a_stray_byte_does_not_spoil_the_rest_of_utf_8():
    assert decode("Süd Süd Süd ".encode() + b"caf\xe9") == "Süd Süd Süd café"
