"""5,000 problems, with the server and the workers killed at random. It fails if any goes wrong."""

import sys
import tempfile
import time

from chaos import run_chaos
from cluster import Cluster
from measure import report


def main():
    seed, started = int(sys.argv[1]) if sys.argv[1:] else 1, time.perf_counter()
    with tempfile.TemporaryDirectory() as folder, Cluster(folder) as cluster:
        kills = run_chaos(cluster, count=5000, kills=40, seed=seed, realisations=100)
        cluster.check_invariants()
        expired = sum(worker.expired for worker in cluster.status().workers)
    print("All 5,000 problems have one valid solution each, equal to that of a calm run.")
    report("kills while there was work to do", kills, at_least=20)
    report("tasks whose lease was lost", expired)
    report("time, with the calm run", time.perf_counter() - started, "s")


if __name__ == "__main__":
    main()
