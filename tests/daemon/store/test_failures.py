from pathlib import Path

import numpy as np
import pytest
from formulas import formula_fit
from scipy import stats

from sisifo.daemon import fit
from sisifo.daemon.fitting import Flags, prepare
from sisifo.daemon.store import history
from sisifo.protocol.errors import RunError

from helpers import read_json, snapshot, write_calculator, write_fit


def test_many_failures_give_a_warning_and_the_first_five_are_kept_with_their_output():
    body = "sys.exit('no licence') if sys.argv[2][-5] in '147' else answer(1)"
    keys = {"nombre": "P", "x": "0;1;-1;1"}
    settings = {"executable": write_calculator(body), "birds": 10, "iterations": 3}
    ficha = write_fit(".", keys, "Return[solucion[[1]]];", **settings)
    fit(ficha, seed=1, iterations=1)
    assert fit(ficha).warnings[0].startswith("9 of 30 evaluations failed")
    kept = snapshot("failed")
    assert sorted(kept) == [f"P{n:06}.{end}" for n in (1, 4, 7, 11, 14) for end in ("pro", "txt")]
    assert kept["P000004.pro"].startswith(b"nombre=P000004;")
    assert b"no licence" in kept["P000004.txt"]
    Path("failed/notes000001.txt").write_text("mine")
    write_calculator("answer(1)")
    assert fit(ficha, fresh=True).warnings == ()
    assert list(snapshot("failed")) == ["notes000001.txt"]


def finished_fit(method):
    """Return the state of a fit whose runs fail where `a` is below 0."""
    config = formula_fit("sqrt(a)", [1, 2, 1], {"a": (-1, 9)}, method)
    (prepared,) = prepare(config, Flags(seed=1, jobs=1))
    return prepared.run().fit_state


def record_batch(fit_state, size, failed):
    trials = fit_state.trials(np.zeros((size, 1)))
    sheet = fit_state.sheet(trials)
    for index in range(failed):
        sheet.fail(index, RunError("no licence"))
    fit_state.failures.record(trials, sheet)


def test_bayes_rejects_batches_that_fail_until_the_calculator_seems_broken():
    fit_state = finished_fit("bayes")
    before = fit_state.failures.count
    for size, failed in (2, 1), (1, 1), (198, 198), (2, 1), (199, 199):
        record_batch(fit_state, size, failed)
    assert fit_state.failures.count == before + 400
    with pytest.raises(RunError, match="no licence"):
        record_batch(fit_state, 1, 1)


def test_a_swarm_ends_at_its_first_iteration_that_wholly_fails():
    with pytest.raises(RunError, match="All 2 evaluations failed"):
        record_batch(finished_fit("pso"), 2, 2)


def test_bayes_ends_at_once_if_nothing_has_succeeded():
    config = formula_fit("sqrt(a)", [1, 2, 1], {"a": (-2, -1)}, "bayes", particles=64)
    with pytest.raises(RunError, match="All 64 evaluations failed; the first was PSO000000"):
        fit(config, seed=1, jobs=1)


def test_a_posterior_ends_where_the_runs_fail():
    config = formula_fit("a + 0 * sqrt(a)", [0], {"a": (-20, 20)}, "bayes")
    interval = fit(config, seed=1, jobs=1).posterior["a"]
    assert interval.median == pytest.approx(stats.halfnorm(scale=5).median(), rel=0.1)


@pytest.mark.parametrize("fresh", [False, True])
def test_no_row_is_lost_while_the_history_is_locked(monkeypatch, fresh):
    whole = fit(write_fit("whole", iterations=9), seed=1, replicates=0).folder
    ficha = write_fit(iterations=9)
    fit(ficha, seed=2 if fresh else 1, iterations=3, replicates=0)

    def locked(real):
        def refuse(path, *arguments, **options):
            if path.name == "history.csv" and arguments[:1] not in ((), ("r",), ("rb",)):
                raise PermissionError
            return real(path, *arguments, **options)

        return refuse

    with monkeypatch.context() as patch:
        patch.setattr(history, "write_atomic", locked(history.write_atomic))
        patch.setattr(Path, "open", locked(Path.open))
        fit(ficha, seed=1, fresh=fresh, iterations=6, replicates=0)
        fit(ficha, replicates=0)
    assert (read_json("fit.json")["iterations"], Path(history.PENDING_FILE).exists()) == (9, True)
    fit(ficha, replicates=0)
    assert Path("history.csv").read_bytes() == (whole / "history.csv").read_bytes()
    assert not Path(history.PENDING_FILE).exists()
