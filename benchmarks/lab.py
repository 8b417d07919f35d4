"""The time from a change in the lab's form to the painted chart, in headless Chromium."""

import shutil
import statistics

from playwright.sync_api import sync_playwright

from labs import curves, running_lab
from measure import describe_machine, finish, report

CHANGE = """async ([id, value]) => {
    await new Promise(rested => setTimeout(rested, 400));
    const input = document.getElementById(id), chart = document.getElementById("explore-chart");
    const started = performance.now();
    input.value = value;
    input.dispatchEvent(new Event("input"));
    await new Promise(drawn => chart.once("plotly_react", drawn));
    await new Promise(requestAnimationFrame);
    return performance.now() - started;
}"""

describe_machine()
with running_lab() as address, sync_playwright() as playwright:
    page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
    for model, key, value in (("compartments", "alpha", 0.5), ("network", "beta", 0.02)):
        page.goto("about:blank")
        page.goto(f"{address}#explore?model={model}")
        curves(page)
        values = (f"{value * (1 + step / 50):.4g}" for step in range(1, 21))
        times = [page.evaluate(CHANGE, [f"explore-form-{key}", each]) for each in values]
        report(f"A change of {key} in {model}, median of 20", statistics.median(times), "ms", 150)
finish()
