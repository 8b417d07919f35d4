"""The time, memory and error of a whole fit: the example's, or that of the ficha given."""

import json
import shutil
import statistics
import sys
import tempfile
from pathlib import Path

from measure import EXAMPLE, command, describe_machine, finish, report, timed


def run_fit(ficha, *flags):
    """Fit in a copy of the ficha's folder, and return the seconds, megabytes and fit.json."""
    with tempfile.TemporaryDirectory() as folder:
        for path in filter(Path.is_file, ficha.parent.iterdir()):
            shutil.copyfile(path, Path(folder, path.name))
        line = command("pso-daemon"), Path(folder, ficha.name), "--fresh", *flags
        seconds, peak, _ = timed(*line, pause=1)
        return seconds, peak, json.loads(Path(folder, "fit.json").read_text())


def main():
    ficha = Path(sys.argv[1]) if sys.argv[1:] else EXAMPLE / "ficha.pro"
    describe_machine()
    run_fit(ficha, "--iterations", 1)
    times, peaks, fits = zip(
        *(run_fit(ficha, "--seed", seed, "--jobs", 2) for seed in range(1, 6)), strict=True
    )
    scores = [fit["best"]["score"] for fit in fits]
    print("Best scores for seeds 1 to 5:", ", ".join(f"{score:.3f}" for score in scores))
    report("best score, median", statistics.median(scores), "", None if sys.argv[1:] else 1.6)
    reruns = statistics.median(fit["replicates"]["median_score"] for fit in fits)
    report("median score on fresh seeds, median", reruns)
    report(f"{fits[0]['evaluations']:,} evaluations, 2 jobs, median", statistics.median(times), "s")
    report("the slowest of the five", max(times), "s", 60)
    report("peak memory", max(peaks), "MB", 600)
    finish()


if __name__ == "__main__":
    main()
