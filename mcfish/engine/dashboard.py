"""The page that shows a study as it runs.

The process that supervises the run serves it, on loopback. So it needs nothing of the scheduler,
whose own dashboard may listen elsewhere, and costs nothing while nobody looks.
"""

import math
import secrets
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib import resources
from socketserver import ThreadingTCPServer
from typing import Any
from urllib.parse import parse_qsl, urlsplit

import jinja2
import numpy as np

from mcfish.core.records import Array, Status
from mcfish.engine.clusters import LOOPBACK
from mcfish.engine.tally import CATCH, Figures, Tally
from mcfish.engine.tracker import Tracker
from mcfish.study.experiment import Experiment

_PORT = 8788
_OWN_NAMES = (LOOPBACK, "localhost", "::1")
_REFRESH_SECONDS = 1.0
ROWS = 40
_MOST_COLUMNS = 120
_Z95 = 1.96
ORDERS = {
    "number": "by number",
    "behind": "least done first",
    "failed": "most failed fits first",
    "size": "largest value first",
    "se": "largest standard error first",
}


class Page:
    def __init__(
        self, study: Experiment, tally: Tally, tracker: Tracker, dask_link: str | None
    ) -> None:
        self._study, self._tally, self._tracker = study, tally, tracker
        # A scheduler's link comes from Dask's configuration, and could be any text.
        self._dask_link = dask_link if str(dask_link).startswith(("http://", "https://")) else None
        self._stocks = list(study.scenarios[0].stocks)
        self._levels: list[str] = []
        self._template: jinja2.Template | None = None
        self.ended = False

    def html(self, query: dict[str, str], nonce: str = "") -> str:
        """`query` may have an `order`, words to `find` among the levels, and a `page` from 1."""
        if self._template is None:
            source = resources.files(__package__).joinpath("dashboard.html").read_text("utf-8")
            self._levels = [self._study.grid.describe(at) for at in range(len(self._study))]
            self._template = jinja2.Environment(autoescape=True).from_string(source)
        ended, figures = self.ended, self._tally.figures()
        order, find = query.get("order", ""), query.get("find", "")
        places = self._places(figures, order, find)
        pages, asked = max(math.ceil(len(places) / ROWS), 1), query.get("page", "")[:9]
        page = min(max(int(asked), 1), pages) if asked.isdecimal() else 1
        done, total = int(figures.done.sum()), len(self._study) * self._study.replicates
        rate = self._tally.rate
        return self._template.render(
            title=self._study.title,
            nonce=nonce,
            refresh=_REFRESH_SECONDS,
            ended=ended,
            dask_link=self._dask_link,
            done=done,
            total=total,
            rate=f"{rate:,.0f}" if rate >= 10 else f"{rate:.2g}",
            left=_duration((total - done) / rate) if rate else "",
            workers=self._tally.workers,
            **_fit_counts(figures.fits.sum(axis=(0, 1))),
            failures=[str(failure) for failure in self._tracker.failures],
            uncounted=figures.uncounted,
            scenarios=len(self._study),
            replicates=self._study.replicates,
            columns=self._columns(figures) if figures.n.size > ROWS else [],
            statistics=sorted(set(figures.statistic.ravel()) - {""}),
            catch=CATCH,
            rows=self._rows(figures, places[(page - 1) * ROWS : page * ROWS]),
            matches=len(places),
            orders=ORDERS,
            order=order,
            find=find,
            page=page,
            pages=pages,
        )

    def _places(self, figures: Figures, order: str, find: str) -> list[tuple[int, int]]:
        """The scenarios and stocks to list."""
        keys = {
            "behind": np.broadcast_to(figures.done[:, None], figures.n.shape),
            "failed": -figures.fits[..., Status.FAILED],
            "size": -abs(figures.value),
            "se": -figures.se,
        }
        ranked = np.argsort(keys.get(order, np.zeros(figures.n.shape)), axis=None, kind="stable")
        words = find.casefold().split()
        return [
            (scenario, stock)
            for scenario, stock in (divmod(at, len(self._stocks)) for at in ranked.tolist())
            if all(x in f"{self._levels[scenario]} {self._stocks[stock]}".casefold() for x in words)
        ]

    def _columns(self, figures: Figures) -> list[dict[str, Any]]:
        """All the scenarios at a glance, several to a column if there are many."""
        scenarios = np.arange(len(self._study))
        return [
            {
                "first": some[0],
                "last": some[-1],
                "share": figures.done[some].mean() / self._study.replicates,
                **_fit_counts(figures.fits[some].sum(axis=(0, 1))),
            }
            for some in np.array_split(scenarios, min(len(scenarios), _MOST_COLUMNS))
        ]

    def _rows(self, figures: Figures, places: list[tuple[int, int]]) -> list[dict[str, Any]]:
        courses, rows = self._tally.courses([scenario for scenario, _ in places]), []
        for at in places:
            scenario, stock = at
            statistic = figures.statistic[at]
            course = courses[scenario].get(statistic)
            rows.append(
                {
                    "scenario": scenario,
                    "levels": ", ".join(
                        filter(None, [self._levels[scenario], self._stocks[stock]])
                    ),
                    "done": int(figures.done[scenario]),
                    **_fit_counts(figures.fits[at]),
                    "statistic": statistic,
                    **_printed(figures.value[at], figures.se[at], percent=statistic != CATCH),
                    "funnel": None if course is None else _funnel(*course[..., stock]),
                }
            )
        return rows


def _fit_counts(by_status: Array) -> dict[str, int]:
    return {
        "fits": int(by_status[Status.CONVERGED :].sum()),
        "failed": int(by_status[Status.FAILED]),
        "unconverged": int(by_status[Status.ITERATION_LIMIT] + by_status[Status.ON_BOUND]),
    }


def _printed(value: float, se: float, percent: bool) -> dict[str, str]:
    """To the second figure of the standard error, so that digits appear as they become known."""
    if not math.isfinite(value):
        return {"value": "", "se": ""}
    value, se = (100 * value, 100 * se) if percent else (value, se)
    decimals = min(max(1 - math.floor(math.log10(se)), 0), 4) if 0 < se < math.inf else 2
    form, unit = ".3g" if abs(value) >= 1e10 else f",.{decimals}f", "%" * percent
    return {
        "value": f"{value:{'+z' * percent}{form}}{unit}",
        "se": f"{se:{form}}{unit}" if math.isfinite(se) else "",
    }


def _funnel(n: Array, value: Array, se: Array) -> dict[str, str] | None:
    """The estimate and its 95% interval against log n, as points in a box of 100 by 100."""
    known = np.isfinite(value) & np.isfinite(se) & (n > 0)
    n, value, half = n[known], value[known], _Z95 * se[known]
    if not n.size or n[0] == n[-1]:
        return None
    low, high = (value - half).min(), (value + half).max()
    x = 100 * np.log(n / n[0]) / np.log(n[-1] / n[0])

    def points(heights: Array) -> list[str]:
        y = 100 * (high - heights) / (high - low) if high > low else np.full(len(x), 50)
        return [f"{across:.1f},{down:.1f}" for across, down in zip(x, y, strict=True)]

    band = points(value + half) + points(value - half)[::-1]
    return {"line": " ".join(points(value)), "band": " ".join(band)}


def _duration(seconds: float) -> str:
    return str(timedelta(seconds=round(min(seconds, 1e9))))


class _Server(ThreadingTCPServer):
    daemon_threads, block_on_close = True, False
    # On Windows this option would let two runs listen on one port.
    allow_reuse_address = sys.platform != "win32"

    def __init__(self, port: int, page: Page) -> None:
        super().__init__((LOOPBACK, port), _Handler)
        self.page, self.last_asked, self.told_end = page, -math.inf, threading.Event()

    def serve_until(self, stopped: threading.Event) -> None:
        while not stopped.is_set():
            self.handle_request()


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def handle(self) -> None:
        with suppress(OSError):  # the browser has gone
            super().handle()

    def do_GET(self) -> None:
        try:
            address, host = urlsplit(self.path), urlsplit(f"//{self.headers['Host']}").hostname
        except ValueError:
            return self.send_error(HTTPStatus.BAD_REQUEST)
        # Another site could point a name of its own at this machine, and so read the page.
        if host not in _OWN_NAMES:
            return self.send_error(HTTPStatus.FORBIDDEN)
        if address.path != "/":
            return self.send_error(HTTPStatus.NOT_FOUND)
        ended, nonce = self.server.page.ended, secrets.token_hex(16)
        content = self.server.page.html(dict(parse_qsl(address.query)), nonce).encode()
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", "text/html; charset=utf-8")
        self.send_header("Content-Length", str(len(content)))
        self.send_header("Cache-Control", "no-store")
        self.send_header(
            "Content-Security-Policy",
            f"default-src 'none'; connect-src 'self'; script-src 'nonce-{nonce}'; "
            "style-src 'unsafe-inline'; img-src data:",
        )
        self.end_headers()
        self.wfile.write(content)
        self.server.last_asked = time.monotonic()
        if ended:
            self.server.told_end.set()
        return None

    def log_message(self, format: str, *args: Any) -> None:
        """The terminal is the run's."""


@contextmanager
def serving(page: Page) -> Iterator[str | None]:
    """Gives the page's address, or None where nothing may listen. A run does not need it."""
    for port in (_PORT, 0):
        with suppress(OSError):
            server = _Server(port, page)
            break
    else:
        yield None
        return
    stopped, address = threading.Event(), (LOOPBACK, server.server_address[1])
    thread = threading.Thread(target=server.serve_until, args=[stopped], daemon=True)
    with server:
        thread.start()
        try:
            yield f"http://{LOOPBACK}:{address[1]}/"
            page.ended = True
            if time.monotonic() - server.last_asked < 2 * _REFRESH_SECONDS:
                server.told_end.wait(2 * _REFRESH_SECONDS)  # an open page gets the last figures
        finally:
            stopped.set()
            # A connection wakes the thread at once, where `shutdown` would wait for its next poll.
            with suppress(OSError):
                socket.create_connection(address, timeout=1).close()
            thread.join(1)
