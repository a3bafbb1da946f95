"""Fits that failed or did not converge, and how to look at one."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from mcfish.analysis.formatting import capitalised
from mcfish.analysis.outputs import STATUS_COUNTS, as_result, fit_counts
from mcfish.analysis.results import UNCONVERGED
from mcfish.core.records import Status
from mcfish.report import tables
from mcfish.report.page import Block, Paragraph, Preformatted, Section, Table
from mcfish.report.part import Part
from mcfish.report.wording import count_of, scenario_name, some_of
from mcfish.shell import command_line

_MANY_FAILED = 0.05
"""Of the fits of any one scenario."""
_MANY_UNCONVERGED = 0.2
"""Of all fits."""
_MOST_EXAMPLES, _MOST_MESSAGES, _MOST_KINDS = 5, 10, 10_000


@dataclass(frozen=True)
class _Counts:
    """By scenario, over all stocks and, in a closed loop, all years."""

    converged: np.ndarray
    iteration_limit: np.ndarray
    on_bound: np.ndarray
    failed: np.ndarray

    @classmethod
    def of(cls, ds: xr.Dataset) -> "_Counts":
        found = as_result(ds, fit_counts(ds)).compute()
        found = found.sum("stock") if "stock" in found.dims else found
        order = (Status.CONVERGED, *UNCONVERGED, Status.FAILED)
        return cls(*(found[STATUS_COUNTS[each]].values for each in order))

    @property
    def unconverged(self) -> np.ndarray:
        return self.iteration_limit + self.on_bound

    @property
    def fits(self) -> np.ndarray:
        return self.converged + self.unconverged + self.failed

    def shares(self, counts: np.ndarray) -> np.ndarray:
        return counts / np.maximum(self.fits, 1)


def failures_part(ds: xr.Dataset) -> Part | None:
    counts = _Counts.of(ds)
    if not counts.fits.any():
        return None
    failed, unconverged = _failed(ds, counts), _unconverged(ds, counts)
    serious = {
        failed: counts.shares(counts.failed).max() >= _MANY_FAILED,
        unconverged: counts.unconverged.sum() >= _MANY_UNCONVERGED * counts.fits.sum(),
    }
    blocks = [
        *(Paragraph(each) for each in (failed, unconverged, _reference_fits(ds)) if each),
        *_table(ds, counts),
        *_messages(ds),
        *_examples(ds, counts),
    ]
    cautions = [text for text, first in serious.items() if first]
    return Part(sections=[Section("Failed fits", blocks)], cautions=cautions)


def _failed(ds: xr.Dataset, counts: _Counts) -> str:
    if not counts.failed.any():
        ending = "" if counts.unconverged.any() else ", and every one converged"
        return f"Of {count_of(counts.fits.sum(), 'fit')}, none failed{ending}."
    effect = "Failed fits have no estimates, so the errors of the rest may flatter the method."
    if "fallback" in ds:
        effect += " After a failure, the last TAC stood."
    return f"{_how_many(ds, counts, counts.failed, 'failed')} {effect}"


def _unconverged(ds: xr.Dataset, counts: _Counts) -> str:
    if not counts.unconverged.any():
        return ""
    what = " or ".join(
        words
        for words, count in (
            ("at the iteration limit", counts.iteration_limit),
            ("on a bound", counts.on_bound),
        )
        if count.any()
    )
    text = _how_many(ds, counts, counts.unconverged, f"stopped {what}")
    text = f"{text} Unconverged fits count in every statistic."
    if counts.iteration_limit.sum() > _MANY_UNCONVERGED * counts.fits.sum():
        return f"{text} To see whether that matters, raise assessment.maxit."
    return text


def _how_many(ds: xr.Dataset, counts: _Counts, some: np.ndarray, verb: str) -> str:
    text = f"{capitalised(some_of(some.sum(), counts.fits.sum(), 'fit'))} {verb}"
    if len(some) == 1 or counts.fits.max() == 1 or some.sum() == counts.fits.sum():
        return f"{text}."
    at = int(np.argmax(counts.shares(some)))
    if some[at] == some.sum():
        return f"{text}, in {scenario_name(ds, at)}."
    return f"{text}, including {some[at]:,} of the {counts.fits[at]:,} in {scenario_name(ds, at)}."


def _reference_fits(ds: xr.Dataset) -> str:
    if "reference_status" not in ds:
        return ""
    run = ds["status"] != int(Status.NOT_RUN)
    count = int(((ds["reference_status"] == int(Status.FAILED)) & run).sum())
    text = f"For the reference points, {count_of(count, 'separate fit')} failed."
    return f"{text} Status and effort leave out those replicates." if count else ""


def _table(ds: xr.Dataset, counts: _Counts) -> list[Block]:
    troubled = np.flatnonzero(counts.failed + counts.unconverged)
    if not troubled.size:
        return []
    columns = {
        "Fits": counts.fits,
        "Failed": counts.failed,
        "At the iteration limit": counts.iteration_limit,
        "On a bound": counts.on_bound,
    }
    cells = {heading: tables.whole(each[troubled]) for heading, each in columns.items()}
    worst, word = _worst_kind(counts)
    caption = "The scenarios in which any fit failed or did not converge."
    rank = counts.shares(worst)[troubled]
    return tables.by_scenario(ds.isel(scenario=troubled), cells, caption, rank, f"share {word}")


def _messages(ds: xr.Dataset) -> Iterator[Block]:
    """Read a scenario at a time, and with a limit on the kinds, so that memory stays bounded."""
    if "message" not in ds:
        return
    counted: Counter[str] = Counter()
    for at in range(ds.sizes["scenario"]):
        own = ds[["message", "status"]].isel(scenario=at).compute()
        counted.update(filter(None, own["message"].values[own["status"].values > 0].tolist()))
        counted = Counter(dict(counted.most_common(_MOST_KINDS)))
    rows = [(f"{count:,}", text) for text, count in counted.most_common(_MOST_MESSAGES)]
    if rows:
        caption = "The commonest faults in your own functions. The store's message has them all."
        yield Table(["Realisations", "Message"], rows, caption, left=(1,))


def _worst_kind(counts: _Counts) -> tuple[np.ndarray, str]:
    return (counts.failed, "failed") if counts.failed.any() else (counts.unconverged, "unconverged")


def _examples(ds: xr.Dataset, counts: _Counts) -> Iterator[Block]:
    worst, word = _worst_kind(counts)
    codes = (Status.FAILED,) if counts.failed.any() else UNCONVERGED
    order = np.argsort(-counts.shares(worst), kind="stable")[:_MOST_EXAMPLES]
    lines = [_replay(ds.isel(scenario=at), codes) for at in order if worst[at]]
    if lines:
        yield Paragraph(
            f"To rerun a realisation with {'a' if word == 'failed' else 'an'} {word} fit, and get "
            "its truth, data and estimates as files:"
        )
        yield Preformatted("\n".join(lines))


def _replay(ds: xr.Dataset, codes: tuple[Status, ...]) -> str:
    """The command for the first replicate of one scenario that has a fit with one of `codes`."""
    hit = ds["status"].isin(codes)
    if "fit_status" in ds:
        hit = hit | (ds["fit_status"].isin(codes) & (ds["status"] != int(Status.NOT_RUN)))
    first = hit.any([dim for dim in hit.dims if dim != "replicate"]).values.argmax()
    scenario, replicate = ds["scenario"].item(), ds["replicate"].values[first]
    options = "--scenario", scenario, "--replicate", replicate
    return command_line(
        "replay", ds.attrs["store"], *options, "-o", f"replay-{scenario}-{replicate}"
    )
