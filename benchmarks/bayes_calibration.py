"""Do the 90% intervals of `bayes` hold the truth? Name some of the cases to run only those."""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from calibrating import CASES, try_bayes
from calibration import OUTBREAKS, in_folder
from measure import describe_machine, finish, report

if __name__ == "__main__":
    describe_machine("scipy")
    with ProcessPoolExecutor() as pool:
        for case in sys.argv[1:] or CASES:
            started = time.perf_counter()
            tries = list(pool.map(partial(in_folder, partial(try_bayes, case)), range(OUTBREAKS)))
            report(f"{case}: all the fits", time.perf_counter() - started, "s")
            report("  did not converge, and count as misses", tries.count(None))
            tries = list(filter(None, tries))
            for name in tries[0]:
                held = sum(each[name] for each in tries)
                report(f"  {name}: held the truth", held, at_least=82)
                report("  the same", held, at_most=97)
    finish()
