"""The report's priors, ridges and diagnostics."""

import json
import re
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import pytest
from formulas import DAYS, formula_fit

from sisifo.daemon import report
from sisifo.daemon.fitting import Flags, prepare, run_fits
from sisifo.daemon.methods.base import Diagnostics
from sisifo.daemon.report.posterior_text import diagnostics_table, priors_table
from sisifo.daemon.report.ridge_text import describe_ridges
from sisifo.daemon.report.text import describe_results


def findings_of(*arguments, **search):
    return run_fits(prepare(formula_fit(*arguments, **search), Flags(seed=1, jobs=1)))


@pytest.mark.parametrize("method", ["bayes", "abc"])
def test_a_product_is_said_to_be_unidentified_and_is_drawn(method):
    ranges = {"c": (0, 200), "a": (2, 10), "b": (2, 10)}
    findings = findings_of("a * b * (t - 10.5) + c + 200", 20 * DAYS + 90, ranges, method, noise=20)
    (sentence,) = describe_ridges(findings)
    assert sentence.startswith("The data cannot tell a and b apart")
    assert "The data cannot tell a and b apart" in Path("report.html").read_text("utf-8")
    assert sentence in describe_results(findings)
    charts = report.all_charts(findings)
    (draws,) = charts["pair0"]["data"]
    assert np.multiply(draws["x"], draws["y"]) == pytest.approx(20, rel=0.2)
    assert "pair1" not in charts
    bars, prior = charts["marginal0"]["data"]
    assert prior["y"] == pytest.approx([(bars["x"][1] - bars["x"][0]) / 200] * len(bars["x"]))

    # The mean of 20 values with a deviation of 20 has the variance 20.
    name, prior_interval, _, share = priors_table(findings).rows[0]
    assert (name, prior_interval) == ("c", "10 to 190")
    assert float(share.rstrip("%")) == pytest.approx(100 * 3.29 * 20**0.5 / 180, abs=1.5)


def test_a_short_ridge_is_only_a_correlation():
    ranges = {"a": (0, 20), "b": (-500, 500)}
    findings = findings_of("a * (t + 30) + b", 10 * DAYS + 300, ranges, "bayes")
    (sentence,) = describe_ridges(findings)
    assert sentence.startswith("The estimates of a and b are correlated")
    assert "% for a and 3% for b." in sentence


def test_diagnostics_of_each_unknown_are_shown_and_stored_only_if_there_are_any():
    findings = findings_of("a * t", 10 * DAYS, {"a": (0, 20)}, "bayes")
    plain = Diagnostics(True, "It converged.", 900)
    full = replace(plain, r_hat={"a": 1.0042}, bulk_ess={"a": 1234.4}, tail_ess={"a": 567.0})

    findings.result = replace(findings.result, diagnostics=plain)
    assert json.loads(report.to_json(findings.result))["diagnostics"] == {
        "converged": True,
        "summary": "It converged.",
        "effective_draws": 900,
        "filter_particles": None,
        "filter_noise": None,
    }
    assert b"R-hat" not in report.render_report(findings)

    findings.result = replace(findings.result, diagnostics=full)
    assert json.loads(report.to_json(findings.result))["diagnostics"]["r_hat"] == {"a": 1.0042}
    assert b"<td>a</td><td>1.004</td><td>1,234</td><td>567</td>" in report.render_report(findings)
    assert diagnostics_table(replace(full, r_hat=None)).header[1:] == ["Bulk ESS", "Tail ESS"]


def test_a_wide_posterior_on_a_log_scale_has_bins_that_are_even_in_it():
    config = formula_fit("t + 0 * a", DAYS, {"a": (1, 1e4)}, "bayes")
    config["model"]["a"]["log"] = True
    figure = report.all_charts(run_fits(prepare(config, Flags(seed=1, jobs=1))))["marginal0"]
    bars, prior = figure["data"]
    assert figure["layout"]["xaxis"]["type"] == "log"
    assert prior["y"] == pytest.approx([1 / 25] * 25, rel=0.01)
    assert bars["y"] == pytest.approx(prior["y"], abs=0.02)


@pytest.mark.slow
def test_a_posterior_with_no_ridge_says_so():
    findings_of("a * (t - 10.5) + b", 10 * DAYS, {"a": (0, 20), "b": (0, 200)}, "bayes")
    assert "None was found" in Path("report.html").read_text("utf-8")


@pytest.mark.slow
def test_a_fitted_date_is_named_on_its_axis():
    config = formula_fit("a * t", np.where(DAYS < 10, 1, 5) * DAYS, {"a": (0, 9)}, "bayes")
    config["model"] |= {
        "a": 1,
        "a_changes": [[{"min": date(2021, 3, 5), "max": date(2021, 3, 15)}, 5]],
    }
    config["data"]["table"]["day"] = np.datetime64("2021-03-01") + DAYS
    config["data"]["start"] = "2021-03-01"
    figure = report.all_charts(run_fits(prepare(config, Flags(seed=1, jobs=1))))["marginal0"]
    title = figure["layout"]["xaxis"]["title"]["text"]
    assert title.endswith(("where 9 is 2021-03-10", "where 10 is 2021-03-11"))
    assert "<time>2021-03-05</time> to <time>2021-03-15</time>" in Path("report.html").read_text(
        "utf-8"
    )


def test_the_peak_of_positives_is_that_of_their_share_however_many_were_tested():
    tested = np.where(DAYS == 15, 5000, 1000)
    positives = (0.5 * np.exp(-((DAYS - 8) ** 2) / 100) * tested).round()
    config = formula_fit(
        "a * exp(-(t - 8) * (t - 8) / 100)", positives, {"a": (0, 1)}, score="binomial"
    )
    config["data"]["table"]["n"] = tested
    config["data"]["trials"] = "n"
    run_fits(prepare(config, Flags(seed=1, jobs=1)))
    page = Path("report.html").read_text("utf-8")
    assert re.search(r"The peak of y per 1,000 tested was 500 \(.*?\), at time 8 ", page)
    assert "if 1,000 are tested each time." in page
