import socket
from pathlib import Path
from urllib.parse import urlsplit

import httpx
import pytest

from helpers import PROBLEM, assert_refused, run
from labs import running_lab

TOWN = {key: str(value) for key, value in PROBLEM.items()}


@pytest.fixture
def client(lab):
    with httpx.Client(base_url=lab, trust_env=False, timeout=120) as client:
        yield client


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "elsewhere.example"},
        {"Host": "127.0.0.1.elsewhere.example"},
        {"Host": "elsewhere.example@127.0.0.1"},
        {"Origin": "http://elsewhere.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
    ],
)
def test_other_sites_are_refused(client, headers):
    assert client.get("api/catalogue").status_code == 200
    assert client.get("api/catalogue", headers=headers).status_code == 403
    assert client.post("api/run", json={"keys": TOWN}, headers=headers).status_code == 403


def test_no_request_can_name_a_file_or_a_program(client):
    Path("edges.txt").write_text("1 2\n")
    path = str(Path("edges.txt").absolute())
    cases = client.post("api/files/cases?name=../x.csv", content="t,n\n0,1\n1,2\n").json()
    assert cases["name"] == "cases.csv"
    fit = {"reading": {"upload": cases["upload"], "time": ["t"], "value": ["n"]}, "observe": ["I"]}
    fit |= {"keys": TOWN, "ranges": {"beta": ["0", "1"]}, "method": "pso"}
    named = {"keys": TOWN | {"EDGES_file": path}}
    sweep = named | {"axes": {"beta": ["0", "1", "1"]}}
    for route, request in (("run", named), ("fit", fit | named), ("sweep/pack", sweep)):
        assert "opens no files" in client.post(f"api/{route}", json=request).json()["error"]
    for more in ({"score": path}, {"executable": path}, {"keys": TOWN | {"nombre": "a\nb"}}):
        assert client.post("api/fit", json=fit | more).status_code == 422
    escaping = client.post("api/fit", json=fit | {"keys": TOWN | {"nombre": "../x"}})
    assert escaping.json()["field"] == "nombre"
    assert client.get("static/..%2Fapp.py").status_code == 404


@pytest.mark.parametrize(
    ("request_", "field"),
    [
        ({"keys": TOWN | {"nodos": "100000000", "engine": "graph"}}, "nodos"),
        ({"keys": TOWN | {"t": "50000"}}, "t"),
        ({"keys": TOWN | {"realizaciones": "1000000"}}, "realizaciones"),
        ({"keys": TOWN, "runs": "1000"}, "runs"),
        ({"keys": {"model": "automaton", "side": "5000", "t": "9000"}}, "t"),
    ],
)
def test_a_run_past_the_limits_is_refused(client, request_, field):
    answer = client.post("api/run", json=request_).json()
    assert (answer["field"], "job" in answer) == (field, False)


def test_a_large_upload_is_refused_from_its_headers(lab):
    address = urlsplit(lab)
    head = f"POST /api/files/cases?name=a HTTP/1.1\r\nHost: {address.netloc}\r\n"
    with socket.create_connection((address.hostname, address.port), 60) as connection:
        connection.sendall(f"{head}Content-Length: {11 * 2**20}\r\n\r\n".encode())
        assert b" 413 " in connection.recv(100)


def test_listening_beyond_loopback_needs_a_token(monkeypatch):
    monkeypatch.delenv("SISIFO_LAB_TOKEN", raising=False)
    assert_refused(run("sisifo-lab", "--host", "0.0.0.0", "--port", 0), "SISIFO_LAB_TOKEN")


def test_with_a_token_only_its_address_lets_one_in():
    with (
        running_lab(SISIFO_LAB_TOKEN="a long secret") as address,
        httpx.Client(trust_env=False) as client,
    ):
        plain = address.partition("?")[0]
        assert client.get(f"{plain}api/catalogue?token=guess").status_code == 401
        assert client.get(address, follow_redirects=True).url == plain
        assert client.get(f"{plain}api/catalogue").status_code == 200
