"""The guards of the page's server."""

import http.client
import shutil
import signal
import socket
from urllib.parse import urlsplit

import psutil
import pytest
from support import ROOT, run_knolls, strict_json, wait_until

READS = ("/", "/static/page.js", "/decisions.txt", "/page/job", "/page/state", "/page/status", "/page/step")
WRITES = ("/page/commands", "/page/stop")


class Site:
    def __init__(self, process, address):
        self.process, self.port, self.query = process, urlsplit(address).port, urlsplit(address).query

    def ask(self, path, body=None, query=None, **headers):
        """Whatever the headers say, this connects to the test's own server."""
        connection = http.client.HTTPConnection("127.0.0.1", self.port)
        try:
            target = f"{path}?{self.query if query is None else query}"
            connection.request("GET" if body is None else "POST", target, body, headers)
            response = connection.getresponse()
            return response.status, response.read().decode(), response.headers
        finally:
            connection.close()

    def json(self, path, body=None):
        return strict_json(self.ask(path, body)[1])

    def order(self, lines):
        ticket = self.json("/page/commands", lines)["ticket"]
        wait_until(lambda: self.json("/page/status")["finished"] == ticket)


@pytest.fixture(scope="module")
def site(serve, tmp_path_factory):
    folder = shutil.copytree(ROOT / "examples" / "rosenbrock", tmp_path_factory.mktemp("site") / "job")
    with serve(folder / "job.toml", "--workers", 0) as served:
        yield Site(*served)


def test_it_listens_on_loopback_alone(site):
    listening = [c.laddr for c in site.process.net_connections() if c.status == psutil.CONN_LISTEN]
    assert listening == [("127.0.0.1", site.port)]


@pytest.mark.parametrize(
    "request_",
    [
        *({"query": query} for query in ("", "token=", "token=wrong", "token=%C3%A9")),
        *({"Host": host} for host in ("other.invalid", "127.0.0.1.other.invalid", "localhost@x.invalid", "")),
        *({"Origin": origin} for origin in ("http://other.invalid", "null", "http://127.0.0.1:1", "")),
    ],
    ids=str,
)
def test_every_route_is_guarded(site, request_):
    before = site.json("/page/status")
    for path in (*READS, *WRITES):
        status, text, _ = site.ask(path, "set p1=7" if path in WRITES else None, **request_)
        assert status == 403, path
        assert "p1" not in text
        assert site.query.removeprefix("token=") not in text
    assert site.json("/page/status") == before


def test_the_page_itself_gets_through_also_by_a_tunnel(site):
    for host in (f"127.0.0.1:{site.port}", "localhost:8080"):
        for path in READS:
            status, _, headers = site.ask(path, Host=host, Origin=f"http://{host}")
            assert status == 200, path
            assert "default-src 'self'" in headers["Content-Security-Policy"]


def test_it_serves_and_writes_no_other_files(site, tmp_path):
    for path in ("/static/index.html", "/static/..%2Fserver.py", "/static/../server.py", "/job.toml"):
        assert site.ask(path)[0] == 404
    assert site.ask("/page/commands", f"export {tmp_path / 'file'}")[0] == 400
    assert site.ask("/page/commands")[0] == 405


def test_bad_requests_are_explained(site):
    assert site.ask("/page/commands", b"\xff")[0] == 400
    assert site.ask("/page/commands", "x" * 1_000_001)[0] == 413
    assert "Give a number" in site.ask("/page/step", query=f"{site.query}&options=lambda%3Dx")[1]
    site.order("set p3=1\nset p1=7")
    assert 'no parameter "p3"' in site.json("/page/status")["notice"]["text"]
    assert site.json("/page/state")["values"] == [-1.5, 1.5]


def test_each_run_has_its_own_token_and_ends_with_a_report(site, serve, rosenbrock):
    with serve(rosenbrock, "--workers", 0, "--json") as served:
        other = Site(*served)
        assert other.ask("/", query=site.query)[0] == 403
        other.order("set p1=1 p2=1")
        other.process.send_signal(signal.SIGINT)
        assert strict_json(other.process.communicate()[0])["chi2"] == 0
        assert other.process.returncode == 0


def test_a_port_in_use(rosenbrock):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = run_knolls("steer", rosenbrock, "--web", "--port", taken.getsockname()[1], status=2)
    assert "is in use" in done.stderr
