"""Sampling error and rounding, for any table of numbers at age."""

import numpy as np
from pydantic import Field

from mcfish.core.equations import AGE
from mcfish.core.records import Array
from mcfish.core.schedules import LognormalError, Scope
from mcfish.core.schedules.schedule import SampleSize
from mcfish.core.settings import dotted
from mcfish.numerics.arrays import ratio, total


class Sampling(LognormalError):
    sample_size: SampleSize | None = None
    """Fish aged each year. The total is spread over the ages as in one multinomial sample."""
    round_to: float | None = Field(None, gt=0)

    def sample(self, expected: Array, scope: Scope) -> Array:
        """`expected` (year, age, replicate) as it is recorded."""
        values = expected
        if self.sample_size is not None and scope.draws is not None:
            size = np.floor(self.sample_size.on(scope) + 0.5)
            source = dotted((*scope.key, "sample"))
            counts = scope.draws.multinomial(source, scope.years, scope.span("age"), size, values)
            values = counts * ratio(total(values, AGE)[:, None], size)
        values = self.with_error(values, scope, "year", "age")
        return values if self.round_to is None else np.rint(values / self.round_to) * self.round_to
