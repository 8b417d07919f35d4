import signal
from pathlib import Path

import pytest

from sisifo.daemon import fit

from helpers import (
    FAMILY,
    PARAMETERS,
    command,
    family_ends,
    family_started,
    snapshot,
    start,
    wait_until,
    write_calculator,
    write_fit,
)

KEYS = {"x": "-3;3;-1;1", "rate": "0,5", "nombre": "P", "n": "0;9;-2;2;int"}
BOWL = "answer((float(keys['x']) - 1) ** 2 + abs(int(keys['n']) - 4))"


def outside_fit(body, keys=KEYS, options=None, **changes):
    write_calculator(body)
    changes = {"birds": 6, "iterations": 4, "score": "Return[solucion[[1]]];", **changes}
    return fit(write_fit(".", keys, executable=".\\calc.py", **changes), seed=1, **options or {})


def test_our_calculator_run_as_a_program_gives_the_same_fit():
    parameters = {**PARAMETERS, "I_phi": "1;9;-2;2"}
    inside, outside = (
        fit(
            write_fit(folder, parameters, executable=path, birds=3, iterations=2),
            seed=1,
            replicates=2,
        )
        for folder, path in (("in", ""), ("out", command("sisifo-calc")))
    )
    assert (inside.best, inside.replicates) == (outside.best, outside.replicates)


@pytest.mark.parametrize("form", [1, 2])
def test_problems_are_written_in_the_fichas_order(form):
    result = outside_fit(BOWL, format=form)
    name, (x, n) = result.best.name, result.best.parameters.values()
    expected = {
        1: f"identificador_de_prueba\n{name}\nconsumo_de_RAM\n512000\n"
        f"x\n{x}\nrate\n0.5\nnombre\n{name}\nn\n{n}\n",
        2: f"x={x};\nrate=0.5;\nnombre={name};\nn={n};\n",
    }
    assert Path(f"Problemas/{name}.res").read_text() == expected[form]
    assert result.best.score == (x - 1) ** 2 + abs(n - 4)
    assert (result.best.seed, result.replicates.runs) == (None, 0)


def test_an_edited_script_runs_no_calculator():
    body = f"assert not os.path.exists({str(Path('broken').absolute())!r})\n{BOWL}"
    first = outside_fit(body)
    Path("broken").touch()
    second = outside_fit(body, score="Return[2*solucion[[1]]];")
    assert second.best.score == 2 * first.best.score


def test_an_edited_calculator_solves_the_bests_again_and_its_failures_count(caplog):
    first = outside_fit(BOWL)
    second = outside_fit(f"sys.exit(3) if sys.argv[2] == '{first.best.name}.sol' else answer(50)")
    assert (second.best.score, second.failed) == (50, 1)
    assert "exit code 3" in caplog.text


def test_a_count_with_a_thousands_mark_is_not_passed_on():
    with pytest.raises(ValueError, match=r"nodos: .*thousands"):
        outside_fit(BOWL, {**PARAMETERS, "nodos": "450,000"})


def test_failures_are_counted_and_the_byte_sum_is_accepted():
    result = outside_fit("sys.exit(1) if sys.argv[2] == 'P000007.sol' else answer(1, checksum=sum)")
    assert (result.failed, result.best.score) == (1, 1)


def test_the_checksum_mode_is_an_option():
    body = "open(sys.argv[2], 'w').write('solucion={%s};' % keys['n'])"
    assert outside_fit(body, options={"checksum": 0}).failed == 0


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("sys.exit('no licence')", "exit code 1.*no licence"),
        ("open(sys.argv[2], 'w').write('ERROR')", "holds only ERROR"),
        ("answer(1, checksum=len)", "checksum does not match"),
        ("answer(1, name='P999999.sol')", "another problem.*P999999"),
        ("""answer('1};parameters={{"rate",0.7}')""", "another problem.*rate is 0.7"),
        ("time.sleep(600)", "hung"),
    ],
)
def test_a_calculator_that_always_fails_stops_the_fit(body, cause):
    options = {"watchdog": 0.2} if cause == "hung" else {}
    with pytest.raises(RuntimeError, match=f"All 6 .* P000000: .*{cause}"):
        outside_fit(body, options=options)
    assert set(snapshot()) == {"calc.py", "ficha.pro", "score.txt"}


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_no_calculator_outlives_the_daemon(stop):
    keys = {**KEYS, "pids": Path("pids").absolute()}
    write_fit(".", keys, executable=write_calculator(FAMILY), jobs=1)
    with start("pso-daemon") as process:
        wait_until(family_started)
        process.send_signal(stop)
        assert process.wait() == (130 if stop == signal.SIGINT else -9)
    family_ends()
