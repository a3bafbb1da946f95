"""What a search for a harvest rule found, as text and as the parts of a report."""

import json
import textwrap
from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from mcfish.errors import InputError
from mcfish.reporting.loop import assessment_bias
from mcfish.reporting.page import Block, Paragraph, Section, Table
from mcfish.reporting.parts import Part, drawn
from mcfish.reporting.text import WIDTH, as_text
from mcfish.reporting.wording import count_of
from mcfish.stats.formatting import figure
from mcfish.stats.reading import read_if_small
from mcfish.stats.rules import Rule, Trials, table_of, trials_in
from mcfish.stats.summaries import summarise_loop

_MOST_NAMED, _MOST_LISTED, _SHORT_TERM = 4, 12, 5
_ALL, _FAR = slice(None), 10


def has_search(ds: xr.Dataset) -> bool:
    """Whether these are all the results of one."""
    try:
        Trials(ds)
    except InputError:
        return False
    return True


class Evaluation:
    def __init__(self, ds: xr.Dataset) -> None:
        self._ds, self._document = ds, json.loads(ds.attrs["study"])
        self._trials = trials = trials_in(ds)
        self._rules, self.best = trials.rules, trials.best()
        self._tried = [rule for rule in trials.every_rule if trials.count(rule)]
        period = self._rules.settings.period
        self._first = f", with {self._rules.models[0]}" * (len(self._rules.models) > 1)
        self._years, self._limit = f"{period[0]} to {period[-1]}", f"{100 * trials.limit:g}%"

    @property
    def outline(self) -> str:
        trials, rules = self._trials, len(self._trials.every_rule)
        cost = sum(map(trials.count, self._tried)) / trials.replicates
        text = (
            f"{count_of(rules, 'rule')}, each with up to "
            f"{count_of(trials.replicates, 'replicate')}."
        )
        searched = f" The search tried {len(self._tried):,}, for the cost of {cost:.0f} in full."
        return text + searched * (0 < cost < rules) + self._methods()

    def _methods(self) -> str:
        method = self._document.get("assessment", {}).get("method", "xsa")
        text = f" The assessment in the loop is {method}"
        truths = [fit["method"] for fit in self._document.get("source", {}).get("fits", [])]
        return (
            f"{text}, and the truth is the real stock's {truths[0]} fit." if truths else f"{text}."
        )

    @property
    def is_fitted(self) -> bool:
        return self._document.get("assessment", {}).get("method") not in ("shortcut", "perfect")

    def cautions(self) -> Iterator[str]:
        """A Blim in the wrong unit would make every rule safe, or none."""
        limit = self._document.get("reference_points", {}).get("b_lim")
        for fit in self._document.get("source", {}).get("fits", []):
            ssb = [value for value in fit["ssb"] if value > 0]
            if (
                isinstance(limit, int | float)
                and ssb
                and not min(ssb) / _FAR < limit < max(ssb) * _FAR
            ):
                yield (
                    f"Blim, {figure(limit)}, is far from the fit's SSB, {figure(min(ssb))} to "
                    f"{figure(max(ssb))}. Check its unit: if it is wrong, so is every risk here."
                )

    def of_one_rule(self) -> xr.Dataset | None:
        """The results of the best rule, or else of any that has been run."""
        if self.best is not None or not self._tried:
            return self.of_best()
        most = max(self._tried, key=self._trials.count)
        return self._ds.isel(scenario=self._rules.scenarios[most][:1])

    def of_best(self) -> xr.Dataset | None:
        """Its results in each operating model, with the short, medium and long term as periods."""
        if self.best is None:
            return None
        long, first = self._rules.settings.period, self._document["loop"]["first_year"]
        middle = min(first + _SHORT_TERM, long.start)
        spans = {
            "short term": range(first, middle),
            "medium term": range(middle, long.start),
            "long term": long,
        }
        periods = {name: (span[0], span[-1]) for name, span in spans.items() if len(span) > 1}
        own = read_if_small(self._ds.isel(scenario=self._rules.scenarios[self.best]))
        return own.assign_attrs(periods=self._ds.attrs.get("periods") or periods or None)

    def findings(self) -> Iterator[str]:
        trials, rules, best = self._trials, self._rules, self.best
        several, points = len(rules.models) > 1, self._document.get("reference_points", {})
        where = " in every required operating model" * several
        if best is None:
            yield self._without_a_best(where)
        else:
            yield (
                f"The best precautionary rule has {rules.name(best)}. In {self._years} its median "
                "catch is "
                f"{figure(trials.catch(best, _ALL))}{f' with {rules.models[0]}' * several}. "
                f"Its risk 3, the chance of SSB below Blim in the worst year, is "
                f"{'at most ' * several}{trials.risk(best, _ALL):.1%}{where}. "
                f"The limit is {self._limit}."
            )
            yield from self._about(best)
        if rules.settings.b_lim_estimated:
            yield (
                f"Blim is {figure(points['b_lim'])}. It came from the "
                "fit, as from mcfish points, and need not be the agreed value. Every risk here "
                "rests on it; give yours with --set reference_points.b_lim=VALUE."
            )
        elif isinstance(points.get("b_lim"), int | float):
            yield f"Blim is {figure(points['b_lim'])}, as given."
        if self._document.get("assessment", {}).get("method") == "shortcut":
            yield (
                "The shortcut stood in for the assessment. It can show about half the true risk, "
                "so confirm a rule with the real method before advising it."
            )

    def _without_a_best(self, where: str) -> str:
        trials = self._trials
        if not (whole := [rule for rule in self._tried if trials.count(rule) == trials.replicates]):
            return (
                "No rule has all its replicates yet. The command that started the run resumes it."
            )
        safest = min(whole, key=lambda rule: trials.risk(rule, _ALL))
        return (
            f"No rule that has all its replicates keeps risk 3 in {self._years} within "
            f"{self._limit}{where}. "
            f"The lowest is {trials.risk(safest, _ALL):.1%}, with {self._rules.name(safest)}. "
            "Look at Blim and at the recruitment that the study assumes, or try a lower F."
        )

    def _about(self, best: Rule) -> Iterator[str]:
        trials, rules, every = self._trials, self._rules, self._trials.replicates
        if any(trials.count(rule) < every for rule in trials.every_rule) and every > 1:
            unseen = slice(every // 2, None)
            yield (
                f"In the {every - every // 2:,} replicates that the search did not use to rank "
                "rules, its catch is "
                f"{figure(trials.catch(best, unseen))} and its risk 3 is "
                f"{trials.risk(best, unseen):.1%}, "
                "which fewer replicates overstate a little."
            )
        if others := trials.as_good(best):
            named = "; ".join(map(rules.name, others[:_MOST_NAMED]))
            more = f"; and {len(others) - _MOST_NAMED} more" * (len(others) > _MOST_NAMED)
            yield (
                f"Its catch cannot be told from that of {count_of(len(others), 'other rule')} "
                f"that may be precautionary too: {named}{more}."
            )
        factors = (rules.settings.along, rules.along), (rules.settings.across, rules.across)
        for (factor, levels), at in zip(factors, best, strict=True):
            # Below the lowest F there is only less catch.
            if len(levels) > 1 and (at == len(levels) - 1 or (at == 0 and levels is rules.across)):
                yield (
                    f"Its {factor} is the {'highest' if at else 'lowest'} of the grid, so a "
                    "better rule may lie beyond."
                )
        for model in np.flatnonzero(~rules.required).tolist():
            if (
                len(trials.outcome(best, model).catch)
                and (risk := trials.risk(best, _ALL, model)) > trials.limit
            ):
                yield (
                    f"With {rules.models[model]}, which was not required, its risk 3 is {risk:.1%}."
                )
        if trials.risk_se(every) > trials.limit / 4:
            yield (
                f"With {count_of(every, 'replicate')}, a risk near {self._limit} is only known to "
                f"about ±{196 * trials.risk_se(every):.0f} points."
            )

    def leaders(self) -> Table:
        trials = self._trials
        good = set(trials.as_good(self.best)) if self.best else set()
        most = sorted(
            self._tried,
            key=lambda r: (
                r != self.best,
                r not in good,
                -trials.count(r),
                -trials.catch(r, slice(trials.count(r))),
            ),
        )
        rows = [
            (
                self._rules.name(rule),
                f"{(count := trials.count(rule)):,}",
                f"{trials.risk(rule, slice(count)):.1%}",
                figure(trials.catch(rule, slice(count))),
                f"{np.median(trials.outcome(rule).change[:count]):.0%}",
            )
            for rule in most[:_MOST_LISTED]
        ]
        caption = (
            f"The best rules and those that were run most, in {self._years}. Catches compare only "
            "between equal numbers of replicates."
        )
        if self._first:
            caption += f" Risk is the worst of the required models; the rest is{self._first[1:]}."
        return Table(
            ("Rule", "Replicates", "Risk 3", "Median catch", "Yearly change"), rows, caption, (0,)
        )

    def _by_period(self, own: xr.Dataset) -> Iterator[Block]:
        rows = summarise_loop(own, own.attrs["periods"]).table
        columns = {
            "Period": [
                f"{name}, {a:.0f}-{b:.0f}"
                for name, a, b in rows[["period", "first_year", "last_year"]].values
            ],
            "Risk 3": [f"{risk:.1%}" for risk in rows["risk3"]],
            "Mean catch": [*map(figure, rows["mean_catch"])],
            "Median SSB": [*map(figure, rows["median_ssb"])],
            "Median F": [f"{f:.3f}" for f in rows["median_fbar"]],
            "Years closed": [f"{share:.1%}" for share in rows["share_closed"]],
        }
        yield Table(
            [*columns],
            list(zip(*columns.values(), strict=True)),
            f"The true stock{self._first}.",
            (0,),
        )
        if bias := assessment_bias(own, rows.iloc[-1:].reset_index()):
            yield Paragraph(f"{bias} That is in the last of these periods{self._first}.")

    def _robustness(self, best: Rule) -> Table:
        trials, rules = self._trials, self._rules
        rows = [
            (
                name,
                "yes" if rules.required[at] else "no",
                f"{trials.risk(best, _ALL, at):.1%}",
                figure(trials.catch(best, _ALL, at)),
            )
            for at, name in enumerate(rules.models)
            if len(trials.outcome(best, at).catch)
        ]
        return Table(
            ("Operating model", "Required", "Risk 3", "Median catch"),
            rows,
            f"In {self._years}. Catch is all fish killed, with any that go unreported.",
            (0, 1),
        )

    def part(self) -> Part:
        from mcfish.plot.rules import (  # here, as the terminal need not wait for matplotlib
            fans,
            map_of,
        )

        caption = (
            "Rules on the safe side of the line, and dark in the second map, are the good ones."
        )
        maps = drawn(
            partial(map_of, table_of(self._trials)),
            caption,
            "Heat maps of risk, catch and variability",
        )
        sections = [Section("The rules", [*maps, self.leaders()])] if self._tried else []
        if self.best is not None and (own := self.of_best()) is not None:
            caption = (
                f"Under {self._rules.name(self.best)}{self._first}. Single runs swing far more "
                "than the median."
            )
            blocks: list[Block] = [
                *drawn(partial(fans, own.isel(scenario=[0])), caption, "Fans of SSB, F and catch")
            ]
            blocks += self._by_period(own.isel(scenario=[0]))
            blocks += [self._robustness(self.best)] * (len(self._rules.models) > 1)
            sections.append(Section("The best rule", blocks))
        return Part(list(self.findings()), sections, list(self.cautions()), leads=True)

    def paragraphs(self) -> Iterator[str]:
        """For the terminal."""
        yield f"{self._ds.attrs.get('title', '')}\n{textwrap.fill(self.outline, WIDTH)}".strip()
        yield from (textwrap.fill(f"Caution: {caution}", WIDTH) for caution in self.cautions())
        yield from (textwrap.fill(finding, WIDTH) for finding in self.findings())
        if self._tried:
            yield as_text(self.leaders())
        if self.best is not None and len(self._rules.models) > 1:
            yield as_text(self._robustness(self.best))
