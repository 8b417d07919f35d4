import shutil
from pathlib import Path

from sisifo.daemon import fit

from helpers import EXAMPLES, SCRIPT, write_calculator, write_fit

CURVES = "observed = {6, 9, 4}; fitted = {resultado[[1]][[3]], Length[resultado], 0};"


def open_report(page):
    page.goto(Path("report.html").absolute().as_uri())
    return {
        chart: {curve["name"]: curve["y"] for curve in curves}
        for chart, curves in page.evaluate(
            "[...document.querySelectorAll('.chart')].map(chart => [chart.id, chart.data])"
        )
    }


def test_data_best_run_band_convergence_and_parameters(page):
    result = fit(write_fit(score=CURVES + SCRIPT), seed=1)
    charts = open_report(page)
    assert set(charts) == {"fit", "simulated", "scores", "convergence"}
    assert charts["fit"]["Data"] == [6, 9, 4]
    assert charts["fit"]["Best run"] == [6, len(charts["simulated"]["Best run"]), 0]
    assert charts["fit"]["90% band of reruns, from"][1] < charts["fit"]["90% band of reruns"][1]
    assert charts["convergence"]["Best score"][-1] == result.best.score
    assert page.locator("#fit .scatterlayer .trace").count() == 5
    text = page.inner_text("main")
    for part in ("R0", f"{result.best.parameters['beta']:.6g}", "1,000 fresh seeds"):
        assert part in text


def test_users_text_stays_text(page):
    markup = "<img src=x onerror=alert(1)></script>"
    write_calculator('answer(\'{1,2},{3,4}};columns={"a","</script><b>b"\')')
    keys = {"<i>x": "0;1;-1;1", "note": markup}
    fit(write_fit(".", keys, "Return[1];", executable="calc.py", format=1, birds=2, iterations=1))
    assert open_report(page)["simulated"] == {"Best run": [2, 4]}
    text = page.inner_text("main")
    for part in (markup, "<i>x", "have the script set"):
        assert part in text
    assert page.locator("#simulated .ytitle").text_content() == "</script><b>b"
    assert page.locator("main img, main i, main b").count() == 0


def test_a_model_of_flows_has_its_diagram_and_equations(page):
    for name in ("fit.toml", "hospital.toml", "cases.csv"):
        shutil.copyfile(EXAMPLES / "flows" / name, name)
    result = fit("fit.toml", seed=1, iterations=10)
    assert 0.043 < result.best.parameters["beta"] < 0.047
    open_report(page)
    assert page.locator(".diagram:visible rect").count() == 6
    assert "dD/dt = fatal · H / stay" in " ".join(page.inner_text(".equations").split())
