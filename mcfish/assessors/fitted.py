"""An estimator as the assessor. It passes on the data, and nothing of the truth."""

from collections.abc import Mapping

from mcfish.assessment.estimator import Estimator, count_cells
from mcfish.assessment.registry import Method, estimator_of
from mcfish.assessment.selection import peel
from mcfish.assessment.settings import AssessmentSettings
from mcfish.assessors.assessor import Assessor, Cost, Evidence
from mcfish.core.records import Array, Data, Estimate, Structure
from mcfish.core.settings import dotted
from mcfish.core.variables import CATALOGUE, stored_names
from mcfish.diagnostics.cases import most_cases
from mcfish.diagnostics.studies import DiagnosticSettings, diagnose
from mcfish.numerics.memory import Memory


class Fitted(Assessor[AssessmentSettings]):
    fits_data = True

    @property
    def _estimator(self) -> Estimator:
        return estimator_of(self.settings)

    def assess(self, now: Evidence, previous: Estimate | None, diagnostics: bool) -> Estimate:
        if self._estimator.refit and previous:
            return self._estimator.refit(now.data, self.settings, previous, diagnostics)
        return self._estimator.fit(now.data, self.settings, diagnostics)

    def reference_fit(self, now: Evidence, estimate: Estimate) -> Estimate:
        shorter = peel(now.data, now.point_settings.leave_out_years)
        return self._estimator.fit(shorter, self.settings, False)

    def diagnose(
        self, now: Evidence, estimate: Estimate, wanted: DiagnosticSettings, true: Estimate
    ) -> Mapping[str, Array]:
        scope, method = now.scope.at("diagnostics"), Method(self.settings)
        assert scope.draws is not None
        return diagnose(wanted, method, now.data, estimate, true, scope.draws, dotted(scope.key))

    def structure(self, population: Structure) -> Structure:
        return self._estimator.structure

    def recruit_age(self, now: Evidence) -> int | None:
        if self._estimator.structure != "stage":
            return None
        first_age = self._estimator.first_age
        return first_age(now.data, self.settings) if first_age else now.data.ages.start

    @property
    def outputs(self) -> list[str]:
        errors = [CATALOGUE[name].log_se.name for name in self._estimator.log_se]
        return errors + stored_names(*self._estimator.statistics)

    def check(self, data: Data) -> None:
        self._estimator.check(data, self.settings)

    def cost(self, data: Data) -> Cost:
        estimator, settings = self._estimator, self.settings
        seconds, memory = estimator.seconds(data, settings), estimator.memory(data, settings)
        return Cost(seconds, estimator.in_lanes, memory, estimator.refit_share)

    def check_diagnostics(self, data: Data, wanted: DiagnosticSettings) -> Cost:
        """The fits of all peels are kept. Other refits are of one replicate, in batches."""
        wanted.check(Method(self.settings), data)
        fit, peels = self.cost(data), Memory.of(each=3 * wanted.peels * count_cells(data))
        cases = min(most_cases(data), wanted.refits(data) - wanted.peels)
        memory = peels + Memory(shared=cases * (2 * fit.memory.each + peels.each))
        return Cost(wanted.refits(data) * fit.seconds, memory=memory)
