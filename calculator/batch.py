"""Solving problems that came as files from another machine."""

import time
from collections.abc import Sequence
from typing import NamedTuple

from ..protocol.attachments import Attachment, Finder, among
from ..protocol.errors import InputError, RunError
from ..protocol.messages import BATCH_BYTES, BATCH_SECONDS
from ..protocol.problem import parse_problem
from ..protocol.solution import write_solution
from ..protocol.text import decode
from .model import Watch
from .registry import TooLarge, load_problem, require_memory
from .result import to_solution
from .solve import solve


class Answer(NamedTuple):
    """A problem's solution, or why it has none, or the memory that it needs and did not find."""

    solution: bytes | None = None
    error: str = ""
    needs_kb: int = 0
    seconds: float = 0.0


def solve_some(
    problems: Sequence[tuple[str, bytes]], files: Sequence[Attachment] = ()
) -> list[Answer]:
    """Solve named problems in order, stopping early if they prove too slow or too large."""
    answers: list[Answer] = []
    deadline, size = time.monotonic() + 2 * BATCH_SECONDS, 0
    watch, find = Watch.new(), among(files)
    for name, problem in problems:
        started = time.monotonic()
        answer = _solve(name, problem, find, watch)
        answers.append(answer._replace(seconds=time.monotonic() - started))
        size += len(answer.solution or b"")
        if time.monotonic() > deadline or size > BATCH_BYTES:
            break
    return answers


def _solve(name: str, problem: bytes, find: Finder, watch: Watch) -> Answer:
    file, started = f"{name}.pro", time.monotonic()
    try:
        settings = parse_problem(decode(problem, file), file)
        model, parameters = load_problem(settings, settings[-1].place, name, find)
    except InputError as error:
        return Answer(error=str(error))
    try:
        require_memory(model, parameters, settings)
    except TooLarge:
        return Answer(needs_kb=model.memory(parameters) // 1024 + 1)
    try:
        result = solve(model, parameters, watch)
    except RunError as error:
        return Answer(error=str(error))
    return Answer(write_solution(to_solution(model, result, time.monotonic() - started)))
