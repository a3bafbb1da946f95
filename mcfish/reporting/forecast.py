"""The forecasts of a real stock, as text and as CSV files."""

import json
import textwrap
from collections.abc import Callable
from pathlib import Path

import numpy as np
import tomlkit
import xarray as xr

from mcfish.advice.forecast.scenarios import B_POINTS, F_POINTS
from mcfish.formats import Stock
from mcfish.formats.saving import csv_files
from mcfish.reporting.fit_files import save_results, settings_record, tables_by_dims
from mcfish.reporting.text import WIDTH, table
from mcfish.shell import printable
from mcfish.stats.formatting import column, figure, in_a_sentence

_FILES = {
    ("option",): "options",
    (): "intermediate",
    ("basis",): "advice",
    ("point",): "advice_points",
    ("basis", "short_year", "age"): "advice_n",
    ("basis", "age"): "advice_catch_n",
    ("multiplier", "year", "percentile"): "projections",
    ("multiplier", "year"): "risk",
    ("curve",): "curves",
    ("weights", "data_year"): "weights",
}


def forecast_text(result: xr.Dataset, method: str) -> str:
    title = f"{' '.join(result.attrs['stock'].split())}: forecast from {method.upper()}"
    parts = (
        make(result)
        for make in (_options, _advice, _numbers, _projections, _caution, _curves, _weights)
    )
    return printable("\n\n".join([title, *filter(None, parts)]))


def _options(result: xr.Dataset) -> str:
    year, limits = int(result["year"][0]), result.attrs
    headings = ["x F", f"F {year + 1}", f"Catch {year + 1}", f"SSB {year + 1}", f"SSB {year + 2}"]
    headings += [f"P(F > {limits['f_lim']:.3g})", f"P(SSB < {figure(limits['b_lim'])})"]
    formats = {"multiplier": "{:.2f}".format, "fbar": "{:.3f}".format}
    formats |= {"catch": _amount, "ssb": figure, "next_ssb": figure}  # type: ignore[dict-item]
    formats |= {"f_risk": "{:.0%}".format, "ssb_risk": "{:.0%}".format}
    columns = [map(show, result[f"option_{name}"].values) for name, show in formats.items()]
    f, catch, ssb = (result[f"intermediate_{name}"].item() for name in ("fbar", "catch", "ssb"))
    return (
        f"In {year}: F {f:.3f}, catch {figure(catch)}, SSB {figure(ssb)}. Catch options:\n"
        f"{table(headings, list(zip(*columns, strict=True)))}"
    )


def _advice(result: xr.Dataset) -> str:
    year, used = int(result["year"][1]), json.loads(result.attrs["settings"])["forecast"]
    against = "TAC" if used.keys() & {"last_tac", "intermediate_catch"} else "Catch"
    columns: dict[str, tuple[str, Callable[[float], str]]] = {"catch": (f"Catch {year}", _amount)}
    if "advice_discards" in result and result["advice_discards"].max() > 0:
        columns |= {"landings": ("Landings", _amount), "discards": ("Discards", _amount)}
    columns |= {
        "fbar": ("F", "{:.3f}".format),
        "next_ssb": (f"SSB {year + 1}", _amount),
        "ssb_change": ("SSB", _change),
        "tac_change": (against, _change),
        "ssb_risk": ("P(< Blim)", "{:.0%}".format),
    }
    met = result.isel(basis=result["advice_fbar"].notnull())
    cells = (map(show, met[f"advice_{name}"].values) for name, (_, show) in columns.items())
    rows = list(zip(met["basis"].values, *cells, strict=True))
    names = F_POINTS | B_POINTS
    points = [
        f"{names[key]} {figure(value)}" for key, value in result["points"].to_series().items()
    ]
    notes = [
        f"Changes are in SSB from {year}, and in the {in_a_sentence(against)} from {year - 1}."
    ]
    if unmet := [str(basis) for basis in result["basis"].values if basis not in met["basis"]]:
        notes.append(f"No F gives: {'; '.join(unmet)}.")
    notes += [f"{'; '.join(points)}.", result.attrs["points_from"]]
    headings = ["Basis", *(heading for heading, _ in columns.values())]
    caption = textwrap.fill(" ".join(notes), WIDTH)
    return f"ICES's table of catch options:\n{table(headings, rows)}\n{caption}"


def _amount(value: float) -> str:
    return figure(value) if value else "0"


def _change(share: float) -> str:
    return f"{share:+z.0%}" if np.isfinite(share) else "-"


def _numbers(result: xr.Dataset) -> str:
    if "advice_n" not in result:
        return ""
    first = result.isel(basis=int(result["advice_fbar"].notnull().argmax("basis")))
    years = first["short_year"].values
    columns = map(column, [*first["advice_n"].values, first["advice_catch_n"].values])
    rows = list(zip(first["age"].values, *columns, strict=True))
    headings = ["Age", *(f"N {year}" for year in years), f"Caught {years[1]}"]
    return f"Numbers at age ({first['basis'].item()}):\n{table(headings, rows)}"


def _projections(result: xr.Dataset) -> str:
    last = result.isel(year=-1)
    year, rows = int(last["year"]), []
    for at, multiplier in enumerate(result["multiplier"].values):
        row = last.isel(multiplier=at)
        amounts = [
            *row["ssb"].sel(percentile=[5, 50, 95]).values,
            row["catch"].sel(percentile=50).item(),
        ]
        risks = row["ssb_risk"].item(), result["ssb_risk"][at, 2:].max().item()
        rows.append(
            [f"{multiplier:.2f}", *map(_amount, amounts), *(f"{risk:.0%}" for risk in risks)]
        )
    headings = ["x F", "SSB 5%", "median", "95%", "Median catch", "P(below limit)", "in worst year"]
    return f"In {year}, from {int(result['replicates']):,} projections:\n{table(headings, rows)}"


def _caution(result: xr.Dataset) -> str:
    omitted = result.attrs["risk_leaves_out"]
    return f"The chances and percentiles above leave out: {omitted}. The true spread is wider."


def _curves(result: xr.Dataset) -> str:
    if "curve" not in result.dims:
        return ""
    aicc = result["curve_aicc"] - result["curve_aicc"].min()
    columns = (result["curve"], result["curve_sigma"], aicc, result["curve_instability"])
    rows = [
        (name, f"{sigma:.2f}", f"{excess:.1f}", f"{change:.1%}")
        for name, sigma, excess, change in zip(*(part.values for part in columns), strict=True)
    ]
    headings = ["curve", "sigma", "AICc over best", "Change with each added year"]
    return (
        f"Stock-recruit curves ({result.attrs['stock_recruit']} is used):\n{table(headings, rows)}"
    )


def _weights(result: xr.Dataset) -> str:
    if "weight_error" not in result or not result["weight_error"].count():
        return ""
    errors = result["weight_error"]
    rows = [
        (str(rule), f"{np.nanmean(each):+.1%}", f"{np.nanmean(np.abs(each)):.1%}")
        for rule, each in zip(errors["weights"].values, errors.values, strict=True)
    ]
    headings = ["weights", "bias", "mean size"]
    return f"Past errors in catch from forecast weights:\n{table(headings, rows)}"


def save_forecast(result: xr.Dataset, stock: Stock, folder: Path) -> None:
    record = settings_record(result)
    files = csv_files(tables_by_dims(result, _FILES)) | {"forecast.toml": tomlkit.dumps(record)}
    save_results(folder, files, "forecast", stock, record["assessment"])
