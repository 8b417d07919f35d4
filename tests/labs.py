"""A real `sisifo-lab`, and a user's first steps in it."""

import os
from contextlib import contextmanager

from helpers import start


@contextmanager
def running_lab(*flags, **variables):
    """Yield the address that the lab prints. It must then stop cleanly, having logged no fault."""
    with start("sisifo-lab", "--port", 0, *flags, env=os.environ | variables) as process:
        try:
            yield process.stdout.readline().removeprefix("Open ").strip()
        finally:
            process.terminate()
            errors = process.communicate(timeout=60)[1]
    assert (process.returncode, [e for e in errors.splitlines() if "Compiling" not in e]) == (0, [])


def curves(page, chart="#explore-chart"):
    """Return the values of a chart's curves by name, once it has some."""
    page.wait_for_function("chart => document.querySelector(chart)?.data", arg=chart)
    return dict(
        page.eval_on_selector(chart, "chart => chart.data.map(each => [each.name, each.y])")
    )
