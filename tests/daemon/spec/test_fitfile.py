import json
from datetime import date
from enum import StrEnum
from pathlib import Path

import numpy as np
import pytest

from sisifo.daemon import fit
from sisifo.daemon.fitting import Flags, prepare
from sisifo.daemon.spec.readers.fitfile import read_fitfile
from sisifo.daemon.store.fingerprints import Fingerprints
from sisifo.protocol import InputError

from casefits import noisy_cases, tables, write_cases, write_toml
from helpers import PARAMETERS, SAVED_AS, assert_refused, call, snapshot, write_fit


def test_a_toml_can_say_all_that_a_ficha_can():
    fit(write_fit("ficha"), seed=3, replicates=5)
    write_fit("toml").unlink()
    ranges = {
        "k": {"min": 8, "max": 20, "velocity": [-0.5, 0.5]},
        "beta": {"min": 0.005, "max": 0.03, "velocity": [-0.002, 0.002]},
    }
    swarm = {"birds": 12, "exploitation": 0.1, "exploration": 0.2, "randomness": 0.05}
    swarm |= {"iterations": 20, "patience": 5, "keep_within": 0.1, "score": "score.txt"}
    swarm |= {"problems": "Problemas", "solutions": "Soluciones", "jobs": 2, "seed": 3}
    Path(write_toml({"model": PARAMETERS | ranges, "fit": swarm})).rename("toml/fit.toml")
    fit("toml/fit.toml", replicates=5)
    may_differ = {"ficha.pro", "fit.toml", "estado.pso", "report.html"}
    ficha, toml = (
        {name: data for name, data in snapshot(folder).items() if name not in may_differ}
        for folder in ("ficha", "toml")
    )
    assert len(ficha) > 20
    assert toml == ficha


@pytest.mark.parametrize("saved", SAVED_AS)
def test_it_reads_however_it_was_saved(saved):
    path = Path(write_toml(tables(data={"where": {"region": "Año"}})))
    clean = read_fitfile(path)
    path.write_bytes(SAVED_AS[saved](path.read_text(encoding="utf-8")))
    assert repr(read_fitfile(path)) == repr(clean)


def test_check_prints_the_series_oldest_first_and_writes_nothing():
    write_cases([9, 2, 5.5], days=[3, 0, 1])
    write_toml(tables(data={"cumulative": True, "observe": "incidence"}))
    before = snapshot()
    done = call("pso-daemon", "--check")
    assert json.loads(done.stdout) == {
        "time": ["2021-03-01", "2021-03-02", "2021-03-04"],
        "value": [2, 3.5, 3.5],
        "first_covers": {"from": None, "to": "2021-03-01"},
    }
    assert snapshot() == before


@pytest.mark.parametrize(
    ("content", "line", "words"),
    [
        (tables({"alpha": {"min": 3, "max": 1}}), 6, "Swap"),
        (tables({"alpha": {"min": 1}}), 6, "needs the key max"),
        (tables({"alpha": {"min": 1, "mx": 2}}), 6, "Did you mean max"),
        (tables({"alpha": {"min": 0, "max": 2, "log": True}}), 6, "above 0"),
        (tables({"alpha": {"min": -1, "max": 2}}), 6, "from 0"),
        (tables({"alpha": {"min": 1, "max": 2, "velocity": [-1, 1]}}), 7, "needs a velocity"),
        (tables({"gama": 1}), 8, "Did you mean gamma"),
        (tables({"alpha": 1, "gamma": 1}), 1, "nothing to fit"),
        (tables({"model": None}), 2, "model to compartments"),
        (tables({"gamma": [0.1, 2]}), 7, "a range is"),
        (tables({"structure": "best"}, {"observe": 2}), 12, "Name one"),
        (tables({"t": 5}), 8, "the data need 29"),
        (tables({"t": {"min": 30, "max": 40}}), 8, "one value"),
        (tables({"nombre": 'a";b=1'}), 8, "cannot go in a problem"),
        (tables(data={"file": "missing.csv"}), 9, "missing.csv"),
        (tables(data={"file": "data\new.csv"}), 9, "forward slashes"),
        (tables(data={"observe": "X"}), 12, "S, I, R"),
        (tables(data={"observe": None}), 8, "needs the key observe"),
        (tables(data={"observe": ["S", "I"]}), 12, "one for each"),
        (tables(data={"cumulativ": True}), 13, "Did you mean cumulative"),
        (tables(data={"cumulative": "yes"}), 13, "true or false"),
        (tables(data={"start": "soon"}), 13, "2020-03-01"),
        (tables(data={"start": 3}), 9, "one date"),
        (tables(data={"start": "2022-01-01"}), 9, "nothing to fit"),
        (tables(data={"start": "1022-01-01"}), 9, "the limit is"),
        (tables(score="poison"), 14, "Did you mean poisson"),
        (tables(score="poisson", noise=3), 15, "rmse"),
        (tables(scale=0), 14, "above 0"),
        (tables(method="mcmc"), 14, "least-squares"),
        (tables(birds=0), 14, "from 1"),
        (tables(mode="folders"), 14, "add problems"),
    ],
)
def test_a_fault_is_named_at_its_line(content, line, words):
    noisy_cases()
    with pytest.raises(InputError, match=words) as caught:
        fit(write_toml(content))
    assert caught.value.place[:2] == ("fit.toml", line)
    assert set(snapshot()) == {"cases.csv", "fit.toml"}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("alpha = 0,5", "decimal point"),
        ('file = "C:\\Users\\me.csv"', "forward slashes"),
        ("structure = sir", "quotes"),
        ("structure = \u201csir\u201d", "straight quotes"),
    ],
)
def test_broken_toml_gets_a_remedy(text, words):
    Path("fit.toml").write_text(f"[model]\n{text}\n", encoding="utf-8")
    assert_refused(call("pso-daemon", "fit.toml"), "fit.toml:2", words)


@pytest.mark.parametrize("key", ["h", "generador"])
def test_a_misplaced_date_is_quoted_as_it_was_written(key):
    noisy_cases()
    with pytest.raises(InputError, match=f'{key}: "2021-03-05" is not a number'):
        fit(tables({key: date(2021, 3, 5)}))


def test_a_range_may_stand_inside_a_list():
    config = read_fitfile(Path(write_toml(tables({"infected": [{"min": 1, "max": 9}, 0]}))))
    assert config.fixed("infected").value == [1.0, 0]
    assert config.fixed("infected").text == "{1.0,0}"
    assert config.parameters[4][:3] == ("infected[1]", 1, 9)


def test_values_of_derived_types_stand_for_plain_ones():
    class Rate(float):
        pass

    noisy_cases()
    structure = StrEnum("Structure", ["sir"]).sir
    derived = tables({"structure": structure, "gamma": Rate(0.25)}, {"observe": np.str_("I")})
    plain = tables({"gamma": 0.25})
    ours, theirs = (prepare(each, Flags())[0].objective for each in (derived, plain))
    assert Fingerprints.of(ours) == Fingerprints.of(theirs)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('score = "binomial"\ntrials = 9', r'fit.toml:10: "trials" .* Move it to \[data\]'),
        ('score = "rounded-normal"\nscale = 2', "fit.toml:10: scale: .* 2 is above 1"),
        ("", "A time of day is dropped"),
    ],
)
def test_errors_of_new_scores_and_of_hours_give_the_line_and_the_remedy(keys, message):
    Path("cases.csv").write_text(
        "when,I\n2021-01-01 06:00,1\n2021-01-01 12:00,2\n2021-01-02 06:00,2\n"
    )
    Path("fit.toml").write_text(
        '[model]\nmodel = "compartments"\nalpha = { min = 0, max = 1 }\n'
        f'[data]\nfile = "cases.csv"\ntime = "when"\nvalue = "I"\n[fit]\n{keys}\n'
    )
    with pytest.raises(InputError, match=message):
        fit("fit.toml")
