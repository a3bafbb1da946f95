"""`mcfish assess`"""

from pathlib import Path
from typing import Any

from mcfish.core.settings import SettingError
from mcfish.diagnostics.cases import confidence
from mcfish.reporting.fit import REPORT, Assessed
from mcfish.reporting.fit_diagnostics import Requests
from mcfish.reporting.page import check_destination


def assess_stock(
    stock: Path,
    method: str,
    tuning: list[Path],
    all_fleets: bool,
    settings: dict[str, Any],
    output: Path | None,
    requests: Requests,
) -> None:
    """Print the fit by year, and with `output` write all of it to that folder."""
    if settings.get("method", method) != method:
        raise SettingError("method", "choose the method with --method, not --set")
    if output is not None:
        confidence(requests.level)
        check_destination(output / REPORT)
    assessed = Assessed.of(stock, method, tuning, all_fleets, settings, requests)
    if output is not None:
        assessed.save(output)
    print(*assessed.paragraphs(), sep="\n\n")
