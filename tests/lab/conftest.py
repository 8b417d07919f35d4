import pytest

from labs import running_lab


@pytest.fixture(scope="session")
def lab():
    with running_lab() as address:
        yield address
