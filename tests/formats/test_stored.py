"""Every release must open what earlier ones stored. Add a folder for a new format; edit none."""

import shutil
from pathlib import Path

import pytest

from sisifo.calculator import simulate
from sisifo.calculator.cli import main as calculate
from sisifo.daemon import fit
from sisifo.daemon.forecast.cli import main as forecast
from sisifo.daemon.sweep.cli import main as sweep
from sisifo.protocol.formats.problem import read_problem
from sisifo.protocol.formats.solution import parse_stored_solution, read_solution

from cluster import Cluster
from helpers import read_json


def take(name, release=1):
    shutil.copytree(Path(__file__).with_name(str(release)) / name, ".", dirs_exist_ok=True)


def assert_holds(new, old):
    """A later fit.json may have more fields, but has all the old ones."""
    if isinstance(old, dict):
        for name, value in old.items():
            assert_holds(new[name], value)
    elif not isinstance(old, list):
        assert new == pytest.approx(old)


@pytest.mark.parametrize(("release", "name"), [(1, "town"), (2, "flows"), (2, "renewal")])
def test_a_problem_and_its_solution_open_and_replay(release, name):
    take("solved", release)
    solution = read_solution(Path(f"{name}.sol"))
    problem = {each.key: each.value for each in read_problem(Path(f"{name}.pro"))}
    for keys in (problem, dict(solution["parameters"])):
        assert simulate(keys).counts.tolist() == solution["resultado"]


@pytest.mark.parametrize(
    ("folder", "file", "stopped"),
    [
        ("ficha", "ficha.pro", {"iterations": 3, "replicates": 2}),
        ("abc", "fit.toml", {"budget": 100}),
    ],
)
def test_a_checkpoint_gives_its_results_again_and_goes_on(folder, file, stopped, caplog):
    take(folder)
    caplog.set_level("INFO")
    stored = read_json("fit.json")
    fit(file, **stopped)
    assert "Resuming after" in caplog.text
    assert "again" not in caplog.text
    assert_holds(read_json("fit.json"), stored)
    resumed, whole = fit(file).best, fit(file, seed=1, fresh=True).best
    assert (resumed.name, resumed.score) == (whole.name, pytest.approx(whole.score))


def test_a_sweep_opens(caplog):
    take("abc")
    assert (
        sweep(["fit.toml", "--vary", "alpha=0.8:1:0.1", "gamma=0.2:0.3:0.1", "--out", "sweep"]) == 0
    )
    assert "Resuming after 6" in caplog.text
    assert len(Path("sweep/sweep.csv").read_text().splitlines()) == 7


def test_a_queue_keeps_its_results_its_workers_and_its_waiting_tasks(tmp_path):
    take("queue")
    with Cluster(tmp_path) as cluster:
        # Upkeep drops what nobody has collected for days, so the tasks are made recent.
        cluster.sql("UPDATE tasks SET changed_at = strftime('%s', 'now')")
        assert cluster.start().counters("node-1")[:2] == (1, 1)
        cluster.worker()
        seeds = [
            parse_stored_solution(each.solution)["problema"][11] for each in cluster.results(3)
        ]
        assert seeds == [7, 8, 9]


def test_a_posterior_by_filters_replays_and_is_sampled_again_with_its_checkpoint_kept(caplog):
    take("bayes", 2)
    stored, checkpoint = read_json("fit.json"), Path("estado.pso").read_bytes()
    kept = Path("kept", stored["best"]["name"])
    assert calculate([f"{kept}.res", "again.sol"]) == 0
    (tallies,) = read_solution(Path("again.sol"))["resultado"]
    assert -tallies[0] == pytest.approx(stored["best"]["score"])

    fit("fit.toml")
    assert "could miss the ends of a ridge" in caplog.text
    assert Path("estado.pso.outdated.bak").read_bytes() == checkpoint
    again = read_json("fit.json")
    assert stored.keys() <= again.keys()
    assert again["seed"] == stored["seed"]
    for name, interval in stored["posterior"].items():
        assert interval["low"] < again["posterior"][name]["median"] < interval["high"]


def test_a_backtest_opens_and_its_forecasts_by_an_earlier_method_are_made_again(caplog):
    take("forecast", 2)
    flags = "--time date --value cases --by place --dated end --generation-time 5,2 --horizon 2"
    span = "--backtest", "2024-02-24:2024-03-02"
    line = ["cases.csv", *flags.split(), *span, "--out"]
    assert forecast([*line, "."]) == forecast([*line, "anew"]) == 0
    assert "past forecasts were kept" not in caplog.text
    assert Path("backtest.csv").read_text() == Path("anew/backtest.csv").read_text()
    assert not list(Path().glob("*.bak"))


def test_a_queue_keeps_the_tasks_that_need_a_later_worker(tmp_path):
    take("queue", 2)
    with Cluster(tmp_path) as cluster:
        cluster.sql("UPDATE tasks SET changed_at = strftime('%s', 'now')")
        cluster.start().worker()
        solved = [parse_stored_solution(each.solution) for each in cluster.results(2)]
        assert [(each["model"], each["problema"][1]) for each in solved] == [
            ("renewal", 7),
            ("renewal", 8),
        ]
