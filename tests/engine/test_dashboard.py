"""The study's own page, as a browser gets it."""

import http.client
import re
import socket
from types import SimpleNamespace
from urllib.parse import urlencode, urlsplit

import numpy as np
import psutil
import pytest
from distributed import Client

import mcfish
from mcfish.engine import dashboard
from mcfish.engine.dashboard import ROWS, Page, serving
from mcfish.engine.tally import Tally, count_block
from mcfish.stats.summaries import summarise
from mcfish.store.chunks import empty_chunks
from mcfish.store.claim import Failure
from mcfish.store.layout import layout_of
from tests.studies import NOISY, small

HOSTILE = '=1+1<script>alert("x")</script>'


def get(address, host=None, path="/", **query):
    connection = http.client.HTTPConnection(urlsplit(address).netloc)
    connection.request("GET", f"{path}?{urlencode(query)}", headers={"Host": host} if host else {})
    with connection.getresponse() as answer:
        return answer.status, answer.read().decode()


def rows_of(html):
    rows = re.findall(r"<tr><td>.*?</tr>", html, re.DOTALL)
    cells = (re.findall(r"<td.*?>(.*?)</td>", row, re.DOTALL) for row in rows)
    return [[re.sub("<.*?>", "", cell).strip() for cell in row] for row in cells]


def page_of(study, stored=(), failures=(), link=None):
    """Each scenario's first block is done, with as many failed fits as its number's last digit."""
    layout = layout_of(study, 20)
    tally, chunks = Tally(layout, stored), empty_chunks(layout)
    for scenario in range(len(study)):
        chunks["status"][:], chunks["status"][: scenario % 10] = 1, 4
        chunks["ssb_true"][:], chunks["ssb_est"][:] = 100, np.arange(101, 121)[:, None]
        tally.add(count_block(study, layout, scenario, 0, chunks))
    return Page(study, tally, SimpleNamespace(failures=failures), link)


def test_the_last_page_of_a_resumed_run_agrees_with_the_summary(
    start_cluster, tmp_path, monkeypatch, capsys
):
    cluster, pages = start_cluster(), []
    cluster.add_worker()
    grid = {"grid.q": {"set": "surveys.spring.q", "values": [0, 1]}, "assessment.shk_f": False}
    real = Tally.add

    def add_and_look(self, counts, **options):
        real(self, counts, **options)
        if not pages:
            pages.append(re.search(r"Results so far: (\S+)", capsys.readouterr().err)[1])
        pages.append(get(pages[0])[1])

    monkeypatch.setattr(dashboard, "_REFRESH_SECONDS", 0)
    with pytest.warns(mcfish.InputWarning, match="is 0 throughout"):
        study = small(NOISY | grid)
        mcfish.run(study, tmp_path / "a", block_size=20, progress=False)
        monkeypatch.setattr(Tally, "add", add_and_look)
        with Client(cluster.address, set_as_default=False) as client:
            ds = mcfish.run(study, tmp_path / "a", replicates=100, client=client)
    assert "80 realisations from an earlier run" in pages[1]
    assert "earlier run" not in pages[-1]
    blind, seeing = rows_of(pages[-1])
    expected = summarise(ds, ["ssb"]).table.iloc[1]
    assert blind[:7] == ["0", "q=0", "100", "100", "0", "", ""]
    assert seeing[:4] == ["1", "q=1", "100", str(expected["n_failed"])]
    for cell, name in zip(seeing[5:7], ("mean_bias", "mean_bias_se"), strict=True):
        decimals = len(cell.rstrip("%").partition(".")[2])
        assert decimals and float(cell.rstrip("%")) == round(100 * expected[name], decimals)


def test_users_text_stays_text_and_nothing_is_fetched_from_elsewhere():
    levels = {f"{HOSTILE}{at}": {"population.m": 0.1 + at / 100} for at in range(11)}
    study = small({"title": HOSTILE, "grid.m": levels})
    page = page_of(study, failures=[Failure(0, 0, 19, HOSTILE)], link="javascript:alert(1)")
    with serving(page) as address:
        _, html = get(address, find=HOSTILE, order=HOSTILE, page=HOSTILE)
        page.ended = True
        get(address)
    assert html.count("=1+1&lt;script&gt;") == 2 + 1 + 1 + 11  # title, failure, search, levels
    assert (html.count("<script"), "javascript:" in html) == (1, False)
    assert re.findall(r"(?:src|href)=\"([^\"]*)", html) == ["data:,"]


def test_a_large_grid_is_paged_sorted_and_searched():
    values = [round(0.1 + at / 10_000, 4) for at in range(1005)]
    page = page_of(small({"grid.m": {"set": "population.m", "values": values}}))
    first = page.html({})
    assert rows_of(first)[0][:7] == ["0", "m=0.1", "20", "0", "0", "+10.5%", "1.3%"]
    assert (len(rows_of(first)), len(first) < 100_000) == (ROWS, True)
    assert "20,100 of 40,200" in first
    assert [row[0] for row in rows_of(page.html({"page": "999"}))][-1] == "1004"
    assert {row[3] for row in rows_of(page.html({"order": "failed"}))} == {"9"}
    assert [row[0] for row in rows_of(page.html({"find": "M=0.1234"}))] == ["234"]
    assert "No scenario has" in page.html({"find": "cod"})


def test_it_listens_on_loopback_answers_only_to_its_own_name_and_closes(monkeypatch):
    monkeypatch.setattr(dashboard, "_REFRESH_SECONDS", 0)
    page = page_of(small())
    with serving(page) as first, serving(page) as second:
        ports = {urlsplit(each).port for each in (first, second)}
        own = psutil.Process().net_connections()
        assert {each.laddr.ip for each in own if each.laddr.port in ports} == {"127.0.0.1"}
        assert len(ports) == 2
        assert get(second, host="localhost:9000")[0] == 200  # as through a tunnel
        assert get(second, host="elsewhere.invalid")[0] == 403
        assert get(second, path="/other")[0] == 404
    listening = (x for x in psutil.Process().net_connections() if x.status == psutil.CONN_LISTEN)
    assert not ports & {each.laddr.port for each in listening}


def test_a_run_goes_on_without_its_page_where_nothing_may_listen(monkeypatch):
    def refuse(self, address):
        raise PermissionError

    monkeypatch.setattr(socket.socket, "bind", refuse)
    with serving(page_of(small())) as address:
        assert address is None
