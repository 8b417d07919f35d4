import pytest

from sisifo.daemon.cases.reader import read_series, read_table
from sisifo.daemon.cases.series import Request
from sisifo.protocol.errors import InputError


@pytest.fixture
def read():
    """Read one series from a file's text or bytes."""

    def read(content, time="date", value="cases", **keys):
        table = read_table(content.encode() if isinstance(content, str) else content, "f.csv")
        return read_series(
            table, Request((time,) if isinstance(time, str) else time, value, **keys)
        )

    return read


@pytest.fixture
def refusal(read):
    """Return the message with which a file is refused."""

    def refusal(*args, **keys):
        with pytest.raises(InputError) as caught:
            read(*args, **keys)
        return str(caught.value)

    return refusal
