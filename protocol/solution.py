"""The `.sol` file: assignments of literals, then a checksum."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from .checksum import ChecksumError, ChecksumMode, seal, unseal
from .errors import InputError, Place
from .literals import Literal, read_assignments, write_literal
from .text import decode, read_bytes

PLACEHOLDER = b"ERROR"
MAX_SOLUTION_BYTES = 64 * 2**20

Solution = dict[str, Literal]


def write_solution(values: Mapping[str, Literal], mode: ChecksumMode = ChecksumMode.HEX) -> bytes:
    """Write the assignments in their order, and seal them."""
    text = "".join(f"{name}={write_literal(value)};" for name, value in values.items())
    return seal(text.encode(), mode)


def parse_solution(data: bytes, mode: ChecksumMode = ChecksumMode.HEX, file: str = "") -> Solution:
    """Check and read a solution. `resultado` and `solucion` stand for each other."""
    if data.strip() in (PLACEHOLDER, b""):
        raise InputError(
            f"the solution {'holds only ERROR' if data.strip() else 'is empty'}: "
            "its calculator did not finish. Solve the problem again.",
            Place(file),
        )
    values = read_assignments(decode(unseal(data, mode, file), file), file)
    if "resultado" not in values and "solucion" not in values:
        raise InputError(
            "the solution sets neither resultado nor solucion. Have the calculator write one.",
            Place(file),
        )
    values.setdefault("resultado", values.get("solucion"))
    values.setdefault("solucion", values["resultado"])
    return values


def parse_kept(data: bytes) -> Solution:
    """Read a solution that was checked when it came, in whichever checksum mode that was."""
    for mode in (ChecksumMode.HEX, ChecksumMode.BINARY):
        with suppress(ChecksumError):
            return parse_solution(data, mode)
    return parse_solution(data, ChecksumMode.NONE)


def read_solution(path: Path, mode: ChecksumMode = ChecksumMode.HEX) -> Solution:
    """Check and read a solution file."""
    return parse_solution(read_bytes(path, MAX_SOLUTION_BYTES), mode, str(path))
