import os
import time

from sisifo.protocol.solution import read_solution

from cluster import Puppet, says
from helpers import wait_until


def shows(cluster, *files):
    wait_until(lambda: cluster.files() == sorted(files), 30)


def test_a_problem_goes_through_its_endings(cluster):
    puppet = Puppet(cluster.start())
    cluster.drop("a", "x=1;")
    for _ in range(3):
        assert puppet.lease(30) == ["a"]
        shows(cluster, "a.pen")
        puppet.report(error="<b>no</b>")
    shows(cluster, "a.err")
    assert "a: <b>no</b>" in cluster.run("sisifo-monitor", "status")[1]
    assert cluster.run("sisifo-monitor", "retry", "a.err") == (0, "Queued 1 tasks.\n")
    shows(cluster, "a.pro")
    assert cluster.run("sisifo-monitor", "cancel", "--all")[0] == 0
    shows(cluster, "a.can")
    (cluster.problems / "a.can").rename(cluster.problems / "a.pro")
    assert puppet.lease(30) == ["a"]
    puppet.report(7)
    shows(cluster, "a.res", "a.sol")
    assert read_solution(cluster.solutions / "a.sol")["resultado"] == 7


def test_a_problem_written_slowly_is_taken_once_and_whole(cluster):
    puppet = Puppet(cluster.start(SETTLE_SECONDS=0.3))
    with (cluster.problems / "a.pro").open("w") as stream:
        for line in ("x=1;\n", "y=2;\n"):
            print(line, end="", file=stream, flush=True)
            assert puppet.lease(1) == []
    assert puppet.lease(30) == ["a"]
    assert puppet.held.tasks[0].problem == b"x=1;\ny=2;\n"
    puppet.report()
    assert puppet.lease(1) == []


def test_so_is_one_that_is_appended_to(cluster):
    puppet = Puppet(cluster.start())
    for _ in range(12):
        with (cluster.problems / "a.pro").open("a") as stream:
            stream.write("x=1;\n")
        time.sleep(0.2)
    assert puppet.lease(30) == ["a"]
    assert puppet.held.tasks[0].problem == 12 * b"x=1;\n"


def test_a_name_used_again_never_gets_the_old_result(cluster):
    old, new = Puppet(cluster.start(), "old"), Puppet(cluster, "new")
    cluster.drop("a", "x=1;")
    old.lease(30)
    shows(cluster, "a.pen")
    cluster.drop("a", "x=2;")
    assert new.lease(30) == ["a"]
    assert (old.beat(), old.report(1), new.report(2)) == ([old.name], 0, 1)
    shows(cluster, "a.res", "a.sol")
    assert (cluster.problems / "a.res").read_text() == "x=2;"
    assert read_solution(cluster.solutions / "a.sol")["resultado"] == 2


def test_a_withdrawn_problem_is_dropped(cluster):
    puppet = Puppet(cluster.start())
    cluster.drop("running", "x=1;")
    puppet.lease(30)
    cluster.drop("queued", "x=2;")
    wait_until(lambda: cluster.status().counts["queued"])
    shows(cluster, "queued.pro", "running.pen")
    for path in cluster.problems.iterdir():
        path.unlink()
    puppet.report()
    wait_until(lambda: not cluster.sql("SELECT id FROM tasks"))
    assert cluster.files() == []


def test_what_an_earlier_server_left_pending_is_solved(cluster):
    cluster.problems.mkdir()
    (cluster.problems / "a.pen").write_text("x=1;")
    assert Puppet(cluster.start(SETTLE_SECONDS=0)).lease(30) == ["a"]


def test_files_that_cannot_be_problems_block_nothing(cluster):
    puppet = Puppet(cluster.start(SETTLE_SECONDS=0))
    (cluster.problems / "folder.pro").mkdir()
    cluster.drop("huge", "x" * 3 * 2**20)
    cluster.drop("a;b", "x=1;")
    cluster.drop("año 1", "x=1;")
    assert puppet.lease(30) == ["año 1"]
    says(cluster.server, "huge.pro is not taken: the file is over the limit")
    says(cluster.server, "a;b.pro is not taken")
    latin = cluster.problems / os.fsdecode(b"a\xf1o.pro")
    latin.write_text("x=1;")
    says(cluster.server, "a?o.pro is not taken")
    latin.rename(cluster.problems / "renamed.pro")
    assert puppet.lease(30) == ["renamed"]


def test_the_three_record_files_and_verify(cluster):
    names = {"ARCHIVO_REGISTRO": "r/log", "ARCHIVO_TIEMPOS": "r/times", "ARCHIVO_INFORME": "r\\sum"}
    puppet = Puppet(cluster.start(**names))
    cluster.drop("a", "x=1;")
    puppet.lease(30)
    puppet.report()
    shows(cluster, "a.res", "a.sol")
    cluster.server.terminate()
    assert cluster.server.wait() == 0
    log, times, summary = (
        (cluster.folder / "r" / name).read_text() for name in ("log", "times", "sum")
    )
    for part in ("puppet has connected", "Sent 1 tasks to puppet", "Received 1 solutions"):
        assert part in log
    assert times.split("\t")[1:3] == ["puppet", "a"]
    assert "1 done" in summary
    assert cluster.run("sisifo-monitor", "verify") == (0, "1 of 1 solutions are valid.\n")
    (cluster.solutions / "b.sol").write_text("ERROR")
    code, output = cluster.run("sisifo-monitor", "verify")
    assert (code, "b.sol: the solution holds only ERROR" in output) == (1, True)
