import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from sisifo.calculator.outside import CalculatorError, Cancelled, Runner

from helpers import FAMILY, family_ends, family_started, wait_until, write_calculator


@pytest.fixture
def runner():
    with closing(Runner()) as runner:
        yield runner


def solve(runner, body, watchdog=0, **options):
    problem = f"pids={Path('pids').absolute()};\n".encode()
    return runner.run([str(write_calculator(body))], problem, "x1", watchdog, **options)


def test_each_run_has_a_fresh_folder_that_is_removed(runner):
    body = "open(sys.argv[2], 'w').write(repr((sys.argv[1:], os.listdir(), os.getcwd())))"
    runs = [eval(solve(runner, body)) for _ in range(2)]
    for arguments, files, folder in runs:
        assert arguments == sorted(files) == ["problema.pro", "x1.sol"]
        assert not Path(folder).exists()
    assert runs[0][2] != runs[1][2]


def test_a_slow_calculator_that_feeds_the_watchdog_is_left_alone(runner):
    body = "for _ in range(80): open('watchdog.txt', 'w').close(); time.sleep(0.05)\nanswer(1)"
    assert b"solucion={1}" in solve(runner, body, watchdog=3)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (
            "print('x' * 10**7); print('no memory', file=sys.stderr); sys.exit(3)",
            "code 3.*no memory",
        ),
        ("os.kill(os.getpid(), 9)", "signal 9"),
        ("pass", "wrote no x1.sol"),
    ],
)
def test_failures_give_their_cause(runner, body, message):
    with pytest.raises(CalculatorError, match=message):
        solve(runner, body)


def test_a_hung_calculator_dies_with_its_whole_family(runner):
    with pytest.raises(CalculatorError, match="hung"):
        solve(runner, FAMILY, watchdog=2)
    family_ends()


def test_so_does_a_cancelled_one(runner):
    with pytest.raises(Cancelled):
        solve(runner, FAMILY, cancelled=family_started)
    family_ends()


def test_so_does_one_whose_runner_is_killed():
    arguments = [str(write_calculator(FAMILY))], f"pids={Path('pids').absolute()};".encode(), "x", 0
    program = f"from sisifo.calculator.outside import Runner; Runner().run{arguments!r}"
    with subprocess.Popen([sys.executable, "-c", program]) as process:
        wait_until(family_started)
        process.kill()
    family_ends()
