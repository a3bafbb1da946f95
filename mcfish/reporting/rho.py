"""Whether a retrospective pattern would have warned of a biased assessment."""

import numpy as np
import xarray as xr

from mcfish.reporting import tables
from mcfish.reporting.comparing import Measure, extremes
from mcfish.reporting.page import Paragraph, Section
from mcfish.reporting.part import Part, for_each_stock
from mcfish.reporting.wording import SHARE, SIGNED_SHARE, about, count_of, scenario_name
from mcfish.stats.contrasts import Means
from mcfish.stats.formatting import percent
from mcfish.stats.samples import in_last_year, relative_error, sample
from mcfish.stats.warning_signs import FAR_OFF, RHO_LIMIT, detection

_FEWEST_FITS = 30
"""A share of fewer says little."""
_MANY_FALSE_ALARMS = 0.05
_RATES = {
    "Alarms": "alarm_rate",
    "Detected": "detection_rate",
    "False alarms": "false_alarm_rate",
}


def rho_part(ds: xr.Dataset) -> Part | None:
    return for_each_stock(ds, _of_stock) if "rho_ssb" in ds else None


def _of_stock(stock: str, ds: xr.Dataset) -> Part | None:
    found = detection(ds, "ssb").compute()
    if not found["n"].any():
        return None
    error = relative_error(in_last_year(ds, "ssb"), "ssb", converged_only=False)
    values = sample(ds, np.asarray, "rho_ssb", converged_only=False).where(error.notnull())
    rho = Measure(ds, "the mean Mohn's rho of SSB", Means(values), SIGNED_SHARE)
    meanings = (
        f"An alarm is a Mohn's rho of SSB beyond {RHO_LIMIT:.0%} either way. A fit is far off if "
        f"its final SSB is over {FAR_OFF:.0%} from the truth. Detected is the share of those "
        "with an alarm, and false alarms the share of the other fits with one."
    )
    columns = {
        "Fits used": tables.whole(found["n"].values),
        "Mean rho": tables.cells(rho.means.mean, rho.means.se, lambda each: percent(each, "+")),
        "Fits far off": tables.whole(found["n_biased"].values),
    }
    for heading, name in _RATES.items():
        columns[heading] = tables.cells(found[name].values, found[f"{name}_se"].values)
    table = tables.by_scenario(ds, columns, "Rho and shares in %.", rho.sizes, "mean rho")
    section = Section(about(stock, "Retrospective patterns"), [Paragraph(meanings), *table])
    return Part([extremes(rho), _warning(ds, found), _false_alarm(ds, found)], [section])


def _warning(ds: xr.Dataset, found: xr.Dataset) -> str:
    """Where rho does worst and best. A rate pooled over the grid would depend on the grid."""
    far, counts = f"with SSB over {FAR_OFF:.0%} from the truth", found["n_biased"].values
    if not counts.any():
        return f"No fit ends {far}, so rho has nothing to detect."
    rates = found["detection_rate"].values
    judged = np.flatnonzero(counts >= min(_FEWEST_FITS, counts.max()))
    ends = dict.fromkeys(pick(judged, key=lambda at: rates[at]) for pick in (min, max))
    cases = (
        f"{SHARE.of(rates[at], found['detection_rate_se'].values[at])} of the "
        f"{count_of(counts[at], 'such fit')} in {scenario_name(ds, at)}"
        for at in ends
    )
    return (
        f"Some fits end {far}. A rho beyond {RHO_LIMIT:.0%} would have warned of "
        f"{', and of '.join(cases)}."
    )


def _false_alarm(ds: xr.Dataset, found: xr.Dataset) -> str:
    counts = (found["n"] - found["n_biased"]).values
    rates = np.where(counts >= _FEWEST_FITS, found["false_alarm_rate"].values, 0)
    at = int(np.argmax(rates))
    if rates[at] < _MANY_FALSE_ALARMS:
        return ""
    return (
        f"In {scenario_name(ds, at)}, rho is beyond {RHO_LIMIT:.0%} in "
        f"{SHARE.of(rates[at], found['false_alarm_rate_se'].values[at])} of the {counts[at]:,} "
        f"fits whose final SSB is within {FAR_OFF:.0%} of the truth."
    )
