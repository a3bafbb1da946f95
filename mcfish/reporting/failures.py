"""Fits that failed or did not converge, and how to look at one."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import xarray as xr

from mcfish.core.records import Status
from mcfish.reporting import tables
from mcfish.reporting.cautions import Counts, failed_text, reference_fits_text, unconverged_text
from mcfish.reporting.page import Block, Paragraph, Preformatted, Section, Table
from mcfish.reporting.part import Part
from mcfish.shell import command_line
from mcfish.stats.reading import UNCONVERGED

_MOST_EXAMPLES, _MOST_MESSAGES, _MOST_KINDS = 5, 10, 10_000


def failures_part(ds: xr.Dataset) -> Part | None:
    counts = Counts.of(ds)
    if not counts.fits.any():
        return None
    texts = failed_text(ds, counts), unconverged_text(ds, counts), reference_fits_text(ds)
    blocks = [
        *(Paragraph(each) for each in texts if each),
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
