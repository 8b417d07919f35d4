"""Solving problems while the server and the workers are killed at random."""

import random
import time

from sisifo.calculator import simulate
from sisifo.protocol.solution import parse_solution

from helpers import PROBLEM, problem_text, wait_until


def run_chaos(cluster, count, kills, seed, realisations):
    """Half of the problems go by folder and half by HTTP. Return the kills that met work to do."""
    rng, half = random.Random(seed), count // 2
    keys = [{"generador": number + 1, "realizaciones": realisations} for number in range(count)]
    problems = [problem_text(**each) for each in keys]
    cluster.start(LEASE_SECONDS=2)
    cluster.submit(problems[:half])
    for number in range(half, count):
        cluster.drop(f"f{number}", problems[number])
    workers = [cluster.worker(), cluster.worker()]
    met = 0
    for _ in range(kills):
        time.sleep(rng.uniform(0.1, 2.5))
        met += cluster.sql("SELECT coalesce(sum(valid), 0) FROM workers")[0][0] < count
        victim = rng.randrange(3)
        process = (*workers, cluster.server)[victim]
        process.kill()
        process.wait()
        if victim == 2:
            cluster.start(wait=False)
        else:
            workers[victim] = cluster.worker()

    solutions = [each.solution for each in cluster.results(half)]
    expected = sorted(
        f"f{number}{end}" for number in range(half, count) for end in (".res", ".sol")
    )
    wait_until(lambda: time.sleep(0.1) or cluster.files() == expected, 300)
    solutions += [
        (cluster.solutions / f"f{number}.sol").read_bytes() for number in range(half, count)
    ]
    for own, solution in zip(keys, solutions, strict=True):
        calm = simulate({**PROBLEM, **own}).counts.tolist()
        assert parse_solution(solution)["resultado"] == calm
    # "done" is the number of solutions that the server has ever accepted.
    assert cluster.status().counts == {
        "queued": 0,
        "leased": 0,
        "done": count,
        "failed": 0,
        "cancelled": 0,
    }
    return met
