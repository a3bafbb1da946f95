"""What each kind of section adds to the report of a study."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import xarray as xr

from mcfish.reporting.page import Paragraph, Section
from mcfish.reporting.wording import about, stocks_of


@dataclass(frozen=True)
class Part:
    findings: Sequence[str] = ()
    sections: Sequence[Section] = ()
    cautions: Sequence[str] = ()
    """These come before every finding, wherever the part's sections stand."""
    leads: bool = False
    """Whether its findings are the report's. Those of other parts then open their own sections."""

    def with_findings_below(self) -> "Part":
        if not self.sections:
            return self
        first, *others = self.sections
        opened = Section(
            first.heading, [*map(Paragraph, filter(None, self.findings)), *first.blocks]
        )
        return Part((), [opened, *others], self.cautions)


Maker = Callable[[xr.Dataset], Part | None]
"""Gives None for a study that it does not apply to."""


def for_each_stock(ds: xr.Dataset, make: Callable[[str, xr.Dataset], Part | None]) -> Part | None:
    """Join a part for each stock, whose name then leads its findings."""
    parts = {name: part for name, own in stocks_of(ds) if (part := make(name, own))}
    findings = [about(name, each) for name, part in parts.items() for each in part.findings]
    sections = [each for part in parts.values() for each in part.sections]
    cautions = [about(name, each) for name, part in parts.items() for each in part.cautions]
    return Part(findings, sections, cautions) if parts else None
