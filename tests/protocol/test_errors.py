import pytest

from sisifo.protocol.errors import printable


@pytest.mark.parametrize("text", ["1\u00a0000", "1\u202f000", "東京\u3000都"])
def test_spaces_of_any_width_are_printed(text):
    assert printable(text) == text


def test_what_could_drive_a_terminal_or_start_a_line_is_not():
    assert printable("a\x1b\n\x85\u2028\u2029\u202eb") == "a??????b"
