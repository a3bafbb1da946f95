"""Sentences on which scenarios of a closed loop are precautionary, and what they catch.

Each takes the rows of a loop's summary for one stock and period, which are by scenario.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from mcfish.reporting.comparing import Measure, extremes, largest
from mcfish.reporting.wording import SHARE, SIGNED_SHARE, scenario_name, some_of
from mcfish.stats.contrasts import Means
from mcfish.stats.formatting import quantity_in_words
from mcfish.stats.management import FEWEST_TO_SHOW_PRECAUTION, PRECAUTIONARY_RISK
from mcfish.stats.order import Z95

_LIMIT = f"{PRECAUTIONARY_RISK:.0%}"
_NOTABLE_BIAS = 0.05
_ROUNDING = 1e-9
"""Two in forty must not exceed 5% by the last digit of a mean."""


def has_risks(rows: pd.DataFrame) -> bool:
    return "risk3" in rows and bool(rows["risk3"].notna().any())


def _is_within(rows: pd.DataFrame) -> pd.Series:
    return rows["risk3"] <= PRECAUTIONARY_RISK + _ROUNDING


def precaution(rows: pd.DataFrame) -> str:
    if (
        not has_risks(rows)
        or not (known := rows[rows["risk3"].notna() & (rows["n_risk"] > 1)]).size
    ):
        return ""
    above, below = (
        known["risk3_lower"] > PRECAUTIONARY_RISK,
        known["risk3_upper"] < PRECAUTIONARY_RISK,
    )
    unproven = _is_within(known) & ~below
    verdicts = {
        "clearly above {}": above,
        "above {}, though perhaps by chance,": ~_is_within(known) & ~above,
        "at or below {}, though perhaps by chance,": unproven,
        "clearly below {}": below,
    }
    parts = [
        f"{words} in {some_of(own.sum(), len(known), 'scenario')}"
        if len(rows) > 1
        else words.rstrip(",")
        for words, own in verdicts.items()
        if own.any()
    ]
    text = ("; " if len(parts) > 2 else ", and ").join(parts)
    text = text.format(f"the precautionary {_LIMIT}", *["it"] * len(parts))
    text = f"In its worst year, the risk of SSB below Blim is {text}."
    if (doubtful := known["risk3"][~_is_within(known) & ~above]).size > 1:
        span = " to ".join(dict.fromkeys(map(SHARE.of, (doubtful.min(), doubtful.max()))))
        text += f" The risks that may be above it by chance are {span}."
    if unproven.any() and (most := known["n_risk"].max()) < FEWEST_TO_SHOW_PRECAUTION:
        text += (
            f" With {most:,} replicates no risk can be shown to be below {_LIMIT}: that takes at "
            f"least {FEWEST_TO_SHOW_PRECAUTION}, and several hundred for a risk near it."
        )
    return text


def precautionary_by_catch(rows: pd.DataFrame) -> np.ndarray:
    """Their positions, from the largest catch down."""
    order = np.argsort(-rows["mean_catch"].to_numpy(), kind="stable")
    return order[_is_within(rows).to_numpy()[order]] if has_risks(rows) else order[:0]


def best_catch(rows: pd.DataFrame, catch: Measure) -> str:
    """A catch is no merit in a scenario that is not precautionary."""
    if not has_risks(rows):
        caveat = " With no Blim, nothing here says whether a catch is safe."
        return (text := extremes(catch)) and text + caveat
    safe = np.flatnonzero(_is_within(rows) & catch.means.known)
    if not safe.size:
        at = int(np.nanargmin(rows["risk3"]))
        if len(rows) == 1:
            return f"Its risk 3 is {_risk(rows, at)}, so its catch is not a precautionary one."
        return (
            f"No scenario has a risk 3 of {_LIMIT} or less, so none is singled out for its catch. "
            f"The lowest is {_risk(rows, at)}, as in {scenario_name(catch.ds, at)}."
        )
    if len(rows) == 1:
        return f"{extremes(catch)} Risk 3 is {_risk(rows, 0)}."
    own = Means(catch.means.values.isel(scenario=safe))
    at, text = largest(replace(catch, ds=catch.ds.isel(scenario=safe), means=own))
    risk = f"Its risk 3 is {_risk(rows, int(safe[at]))}."
    if len(safe) == 1:
        return f"Risk 3 is {_LIMIT} or less only in {text} of mean yearly catch. {risk}"
    among = f"Among the {len(safe):,} scenarios with a risk 3 of {_LIMIT} or less"
    return f"{among}, {catch.name} is largest in {text}. {risk}"


def _risk(rows: pd.DataFrame, at: int) -> str:
    row = rows.iloc[at]
    limits = f" (90% interval {row['risk3_lower']:.1%} to {row['risk3_upper']:.1%})"
    return SHARE.of(row["risk3"]) + limits * bool(row["n_risk"] > 1)


def assessment_bias(ds: xr.Dataset, rows: pd.DataFrame) -> str:
    """A rule can look safe only because its assessment is too low."""
    if "median_ratio" not in rows or not (known := rows["median_ratio"].notna()).any():
        return ""
    errors, se = rows["median_ratio"].to_numpy() - 1, rows["median_ratio_se"].to_numpy()
    size = " or ".join(map(quantity_in_words, rows["ratio_of"][known].unique()))
    low, high = int(np.nanargmin(errors)), int(np.nanargmax(errors))
    first, last = (SIGNED_SHARE.of(errors[at], se[at]) for at in (low, high))
    text = f"In the loop, the median error of the assessed {size} "
    if first == last:
        text += f"is {first}."
    else:
        text += (
            f"runs from {first} in {scenario_name(ds, low)} to {last} in {scenario_name(ds, high)}."
        )
    clear = np.abs(errors) > np.maximum(_NOTABLE_BIAS, Z95 * np.nan_to_num(se))
    effects = {
        "low": (errors < 0, "look safer than it would be"),
        "high": (errors > 0, "look riskier than it would be"),
    }
    for word, (side, effect) in effects.items():
        if count := np.count_nonzero(clear & side):
            where = f" in {some_of(count, known.sum(), 'scenario')}" * (len(rows) > 1)
            text += (
                f" It is over {_NOTABLE_BIAS:.0%} too {word}{where}, which can make a rule "
                f"{effect} with an unbiased assessment."
            )
    return text
