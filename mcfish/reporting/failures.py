"""Fits that failed or did not converge: cautions where they are common, and how to look at one."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from mcfish.core.records import Status
from mcfish.reporting.page import Block, Paragraph, Preformatted, Section, Table
from mcfish.reporting.parts import Part, by_scenario, whole
from mcfish.reporting.wording import about, count_of, scenario_name, some_of, stocks_of
from mcfish.shell import command_line
from mcfish.stats.formatting import capitalised
from mcfish.stats.management import PRECAUTIONARY_RISK
from mcfish.stats.outputs import STATUS_COUNTS, as_result, fit_counts
from mcfish.stats.reading import UNCONVERGED, read_if_small, with_dims
from mcfish.stats.samples import LOOP_STATUS, of_every_run

_MANY_FAILED = 0.05
"""Of the fits of any one scenario and stock, as is the next."""
_MANY_UNCONVERGED = 0.1
_MANY_FALLBACKS = 0.01
"""Of its years, if they also touch enough replicates to decide whether a rule is precautionary."""
_READ = ("status", "reference_status", "fallback", *LOOP_STATUS)


@dataclass(frozen=True)
class Counts:
    """By scenario, over all stocks and, in a closed loop, all years."""

    converged: np.ndarray
    iteration_limit: np.ndarray
    on_bound: np.ndarray
    failed: np.ndarray

    @classmethod
    def of(cls, ds: xr.Dataset) -> "Counts":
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

    def has_many(self, counts: np.ndarray, share: float) -> bool:
        """In any scenario. One fit among several is left to the tables."""
        return bool(((self.shares(counts) >= share) & (counts >= np.minimum(2, self.fits))).any())


def cautions(ds: xr.Dataset) -> list[str]:
    """Each stock is judged alone, or sound ones would hide another's trouble."""
    ds = with_dims(ds[[name for name in _READ if name in ds]], "replicate", "scenario")
    stocks = stocks_of(read_if_small(ds)) if ds["status"].size else ()
    return [about(name, text) for name, own in stocks for text in _of_stock(own) if text]


def _of_stock(ds: xr.Dataset) -> list[str]:
    counts = Counts.of(ds)
    return [
        failed_text(ds, counts) * counts.has_many(counts.failed, _MANY_FAILED),
        _fallbacks(ds),
        unconverged_text(ds, counts) * counts.has_many(counts.unconverged, _MANY_UNCONVERGED),
        reference_fits_text(ds, _MANY_FAILED),
    ]


def failed_text(ds: xr.Dataset, counts: Counts) -> str:
    if not counts.failed.any():
        ending = "" if counts.unconverged.any() else ", and every one converged"
        return f"Of {count_of(counts.fits.sum(), 'fit')}, none failed{ending}."
    effect = "Failed fits have no estimates, so the errors of the rest may flatter the method."
    if "fallback" in ds:
        effect += " After a failure, the last TAC stood."
    return f"{_how_many(ds, counts.failed, counts.fits, 'fit', 'failed')} {effect}"


def unconverged_text(ds: xr.Dataset, counts: Counts) -> str:
    if not counts.unconverged.any():
        return ""
    kinds = {"at the iteration limit": counts.iteration_limit, "on a bound": counts.on_bound}
    what = " or ".join(words for words, count in kinds.items() if count.any())
    text = _how_many(ds, counts.unconverged, counts.fits, "fit", f"stopped {what}")
    text += f" Unconverged fits {'set TACs and ' * ('fallback' in ds)}count in every statistic."
    if counts.shares(counts.iteration_limit).max() >= _MANY_UNCONVERGED:
        return f"{text} To see whether that matters, raise assessment.maxit."
    return text


def reference_fits_text(ds: xr.Dataset, least_share: float = 0) -> str:
    if "reference_status" not in ds:
        return ""
    run = ds["status"] != int(Status.NOT_RUN)
    failed = (ds["reference_status"] == int(Status.FAILED)) & run
    others = [dim for dim in run.dims if dim != "scenario"]
    some, total = failed.sum(others).values, run.sum(others).values
    if not some.any() or (some / np.maximum(total, 1)).max() < least_share:
        return ""
    text = f"For the reference points, {count_of(some.sum(), 'separate fit')} failed."
    return f"{text} Status and effort leave out those replicates."


def _fallbacks(ds: xr.Dataset) -> str:
    """Advice can fail where the fit did not, so these are counted apart from failures."""
    if "fallback" not in ds or "year" not in ds["fallback"].dims:
        return ""
    flags = of_every_run(ds, "fallback")
    own = {"some": flags.sum("year"), "years": flags.count("year")}
    own |= {"touched": own["some"] > 0, "runs": own["years"] > 0}
    sums = xr.Dataset(own).sum("replicate").compute()
    some, years, touched, runs = (sums[name].values.astype(int) for name in own)
    many = (some > 0) & (some >= _MANY_FALLBACKS * years) & (touched >= PRECAUTIONARY_RISK * runs)
    if not many.any():
        return ""
    text = _how_many(
        ds, some, years, "simulated year", "had no advice, so the fallback TAC applied"
    )
    return f"{text} Risk and catch there are partly those of keeping the last TAC, not of the rule."


def _how_many(ds: xr.Dataset, some: np.ndarray, total: np.ndarray, noun: str, verb: str) -> str:
    """The counts are by scenario."""
    text = f"{capitalised(some_of(some.sum(), total.sum(), noun))} {verb}"
    if len(some) == 1 or total.max() == 1 or some.sum() == total.sum():
        return f"{text}."
    at = int(np.argmax(some / np.maximum(total, 1)))
    if some[at] == some.sum():
        return f"{text}, in {scenario_name(ds, at)}. That is {some[at] / total[at]:.1%} of its own."
    return f"{text}, including {some[at]:,} of the {total[at]:,} in {scenario_name(ds, at)}."


_MOST_EXAMPLES, _MOST_MESSAGES, _MOST_KINDS = 5, 10, 10_000


def failures_part(ds: xr.Dataset) -> Part | None:
    counts = Counts.of(ds)
    if not counts.fits.any():
        return None
    texts = failed_text(ds, counts), unconverged_text(ds, counts), reference_fits_text(ds)
    blocks = [
        *(Paragraph(text) for text in texts if text),
        *_table(ds, counts),
        *_messages(ds),
        *_examples(ds, counts),
    ]
    return Part(sections=[Section("Failed fits", blocks)])


def _table(ds: xr.Dataset, counts: Counts) -> list[Block]:
    troubled = np.flatnonzero(counts.failed + counts.unconverged)
    if not troubled.size:
        return []
    columns = {
        "Fits": counts.fits,
        "Failed": counts.failed,
        "At the iteration limit": counts.iteration_limit,
        "On a bound": counts.on_bound,
    }
    cells = {heading: whole(each[troubled]) for heading, each in columns.items()}
    worst, word = _worst_kind(counts)
    caption = "The scenarios in which any fit failed or did not converge."
    rank = counts.shares(worst)[troubled]
    return by_scenario(ds.isel(scenario=troubled), cells, caption, rank, f"share {word}")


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


def _worst_kind(counts: Counts) -> tuple[np.ndarray, str]:
    return (counts.failed, "failed") if counts.failed.any() else (counts.unconverged, "unconverged")


def _examples(ds: xr.Dataset, counts: Counts) -> Iterator[Block]:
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
