"""Sampling error and rounding, for any table of numbers at age."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from mcfish.core.equations import AGE
from mcfish.core.records import Array
from mcfish.core.schedules import LognormalError, Scope, check_schedules
from mcfish.core.schedules.noise import Noise
from mcfish.core.schedules.schedule import SampleSize
from mcfish.core.settings import dotted
from mcfish.numerics.arrays import ratio, total


class Sampling(LognormalError):
    sample_size: SampleSize | None = None
    """Fish aged each year. The total is spread over the ages as in one multinomial sample."""
    total_noise: Noise | None = None
    """On each year's total, whose spread over the ages stays as it is."""
    round_to: float | None = Field(None, gt=0)

    def check_sampling(self, scope: Scope) -> None:
        check_schedules(self, scope, Sampling.model_fields)
        if self.total_noise is not None:
            self.total_noise.apply(np.ones(1), replace(scope.at("total_noise"), ages=None))

    def sample(self, expected: Array, scope: Scope) -> Array:
        """`expected` (year, age, replicate) as it is recorded."""
        values = expected
        if self.sample_size is not None and scope.draws is not None:
            size = np.floor(self.sample_size.on(scope) + 0.5)
            source = dotted((*scope.key, "sample"))
            counts = scope.draws.multinomial(source, scope.wanted, scope.span("age"), size, values)
            values = counts * ratio(total(values, AGE)[:, None], size)
        if self.total_noise is not None:
            whole = total(values, AGE)[:, None]
            noisy = self.total_noise.apply(whole, replace(scope.at("total_noise"), ages=None))
            values = values * ratio(np.maximum(noisy, 0), whole, otherwise=1.0)
        values = self.with_error(values, scope, "year", "age")
        return values if self.round_to is None else np.rint(values / self.round_to) * self.round_to
