"""`mcfish replay`"""

from pathlib import Path

import numpy as np

from mcfish.core.records import Estimate, Status
from mcfish.formats.write import main_file
from mcfish.replaying import Rerun, check_folder
from mcfish.reporting.fit_diagnostics import assess_command
from mcfish.reporting.text import table
from mcfish.shell import printable
from mcfish.simulation import Realisations
from mcfish.study.scenario import StockPlan
from mcfish.study.sections import DATA_KEYS


def replay_realisation(store: str, scenario: int, replicate: int, folder: Path) -> None:
    check_folder(folder)
    rerun = Rerun.of(store, scenario, replicate)
    rerun.save(folder)
    print(printable(f"{rerun.title}\n{rerun.levels}".strip()))
    for name, result in rerun.results.items():
        _print_stock(
            rerun.plans[name], result, folder / rerun.places[name] / main_file(result.data)
        )


def _print_stock(stock: StockPlan, result: Realisations, path: Path) -> None:
    print(printable(f"\n{stock.name}".rstrip()))
    print(f"{_comparison(result.true, result.estimate)}\n")
    print(f"The fit ended as: {Status(result.estimate.status[0]).name.lower().replace('_', ' ')}.")
    if result.estimate.messages is not None and result.estimate.messages[0]:
        print(printable(result.estimate.messages[0]))
    if stock.assessor.fits_data:
        print(printable(f"To fit the files again: {_assess_command(stock, result, path)}"))


def _comparison(true: Estimate, fit: Estimate) -> str:
    year = fit.years[-1]
    rows = []
    size = "ssb" if fit.structure == true.structure == "age" else "biomass"
    for name in (size, "fbar", *(["recruits"] if fit.structure != "biomass" else [])):
        actual, estimated = (
            getattr(true, name)[true.years.index(year), 0],
            getattr(fit, name)[-1, 0],
        )
        with np.errstate(all="ignore"):
            rows.append(
                (name, f"{actual:.6g}", f"{estimated:.6g}", f"{estimated / actual - 1:+.1%}")
            )
    return table([str(year), "true", "estimated", "error"], rows)


def _assess_command(stock: StockPlan, result: Realisations, path: Path) -> str:
    """The files hold the data as selected, so only the method's own settings are needed."""
    settings = stock.assessment
    own = settings.model_dump(mode="json", exclude_defaults=True, exclude={"method", *DATA_KEYS})
    if not result.data.plus_group:
        own["plus_group"] = False
    return assess_command(path, settings, own)
