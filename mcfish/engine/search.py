"""The search for the precautionary rule with the most catch, as rounds that fill a grid in part.

All rules share their random numbers. The search sees only the first half of the replicates, and
each choice follows from those, so a run that is resumed takes the same path through its store.
"""

from collections.abc import Generator, Iterable, Iterator

from mcfish.engine.plan import Round
from mcfish.engine.tracker import Display
from mcfish.stats.rules import Rule, Trials
from mcfish.store.location import Location
from mcfish.store.results import open_results
from mcfish.study.experiment import Experiment

_FEWEST_TO_SEARCH = 20
"""A search costs about as much as this many rules in full, so a smaller grid is run whole."""
_FEWEST_REPLICATES = 100
"""With fewer, a risk near 5% is all but unknown."""
_KEPT = 3, 8, 5
"""The rules whose neighbours are tried, at an eighth, a quarter and a half of the replicates."""
_DOUBT = 1.5
"""A rule whose risk is over the limit by more standard errors is given up."""
_MOST_CLIMBS, _MOST_CONFIRMED = 6, 10


class _Search:
    def __init__(self, study: Experiment, location: Location, display: Display) -> None:
        assert study.rules is not None
        self._study, self._location, self._display, self._rules = (
            study,
            location,
            display,
            study.rules,
        )
        self._tried: dict[Rule, int] = {}
        self._trials: Trials

    def _run(self, rules: Iterable[Rule], replicates: int) -> Generator[Round, None, bool]:
        """Says whether any was new."""
        if not (
            new := [rule for rule in dict.fromkeys(rules) if self._tried.get(rule, 0) < replicates]
        ):
            return False
        scenarios = [
            int(at) for rule in new for at in self._rules.scenarios[rule][self._rules.judged]
        ]
        self._display.say(f"Search: {len(new)} rule(s) with {replicates:,} replicates")
        yield Round(self._study, dict.fromkeys(scenarios, replicates))
        results = open_results(self._location)
        if not self._tried:
            self._trials = Trials(results)
        self._trials.read(results, scenarios)
        self._tried |= dict.fromkeys(new, replicates)
        return True

    def _ranked(self, replicates: int, doubt: float) -> list[Rule]:
        """By their catch, those whose risk is at most so many standard errors over the limit."""
        trials = self._trials
        most = trials.limit + doubt * trials.risk_se(replicates)
        tried = [rule for rule, count in self._tried.items() if count >= replicates]
        hopeful = [rule for rule in tried if trials.expected_risk(rule, replicates) <= most]
        return sorted(hopeful, key=lambda rule: -trials.catch(rule, slice(replicates)))

    def _hopeful(self, replicates: int, count: int) -> list[Rule]:
        """Some that may be precautionary, and some that probably are, lest all those fail."""
        possible, probable = self._ranked(replicates, _DOUBT), self._ranked(replicates, -0.5)
        safest = min(self._tried, key=lambda rule: (rule[0], -rule[1]))
        return list(dict.fromkeys([*possible[:count], *(probable or [safest])[: (count + 1) // 2]]))

    def _neighbours(self, rules: Iterable[Rule], steps: tuple[int, ...]) -> Iterator[Rule]:
        along, across = self._rules.scenarios.shape[:2]
        moves = [(0, 1), (0, -1), *((sign * step, 0) for step in steps for sign in (1, -1))]
        for i, j in rules:
            yield from (
                (i + a, j + b) for a, b in moves if 0 <= i + a < along and 0 <= j + b < across
            )

    def _bisect(self, replicates: int) -> Iterator[Round]:
        """For each level across, the place along the grid at which the risk passes the limit."""
        along, across = self._rules.scenarios.shape[:2]
        brackets = dict.fromkeys(range(across), (-1, along))
        while middles := [
            ((low + high) // 2, j) for j, (low, high) in brackets.items() if high - low > 1
        ]:
            yield from self._run(middles, replicates)
            for i, j in middles:
                safe = self._trials.expected_risk((i, j), replicates) <= self._trials.limit
                brackets[j] = (i, brackets[j][1]) if safe else (brackets[j][0], i)

    def rounds(self) -> Iterator[Round]:
        every = self._study.replicates
        half = max(every // 2, 1)
        sizes = [min(max(every // part, _FEWEST_REPLICATES), half) for part in (8, 4, 2)]
        yield from self._bisect(sizes[0])
        # The most catch may lie well inside the limit, so the first stage climbs in long steps.
        for _ in range(_MOST_CLIMBS):
            near = self._neighbours(self._ranked(sizes[0], 0.0)[: _KEPT[0]], (1, 3))
            if not (yield from self._run(list(near), sizes[0])):
                break
        for before, size, kept in zip(sizes, sizes[1:], _KEPT[1:], strict=False):
            yield from self._run(self._hopeful(before, kept), size)
            yield from self._run(list(self._neighbours(self._ranked(size, 0.0)[:1], (1,))), size)
        yield from self._confirm(half, every)

    def _confirm(self, half: int, every: int) -> Iterator[Round]:
        """In order of their catch, and then down along the grid from the last that failed."""
        waiting, trials = self._ranked(half, _DOUBT), self._trials
        waiting = waiting or [min(self._tried, key=lambda rule: (rule[0], -rule[1]))]
        for _ in range(_MOST_CONFIRMED):
            rule = waiting.pop(0)
            yield from self._run([rule], every)
            if trials.is_confirmed(rule):
                others = [int(at) for at in self._rules.scenarios[rule]]
                if len(others) > self._rules.judged.size:
                    yield Round(self._study, dict.fromkeys(others, every))
                return
            if not waiting and rule[0] == 0:
                return
            waiting = waiting or [(rule[0] - 1, rule[1])]


def search_rounds(
    study: Experiment, location: Location, display: Display
) -> Iterable[Experiment | Round]:
    """The study alone, if it has no search or too few rules for one."""
    if study.rules is None or study.rules.scenarios[..., 0].size <= _FEWEST_TO_SEARCH:
        return [study]
    return _Search(study, location, display).rounds()
