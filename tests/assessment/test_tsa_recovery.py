"""TSA on data simulated from its own model."""

import numpy as np

from mcfish.core.records import Status
from tests.assessment.stocks import fit
from tests.oracles.tsa import TRUE_SD, simulate


def test_it_recovers_the_stock_and_the_variances():
    data, ssb = simulate(seed=1, replicates=100)
    found = fit(data, method="tsa", flat_age=5)
    assert (found.status == Status.CONVERGED).mean() >= 0.98
    error = np.log(found.ssb[-1] / ssb[-1])
    assert abs(np.expm1(np.median(error))) < 0.05
    assert 0.75 < found.log_se["ssb"][-1].mean() / error.std() < 1.33
    for name in ("sd_f", "sd_y", "cv_catch", "cv_recruitment", "sigma"):
        values, se = found.details[name].values, found.details[f"{name}_se"].values
        assert abs(np.median(values) / TRUE_SD[name] - 1) < 0.15, name
        assert 0.67 < np.nanmedian(se) / values.std() < 1.5, name
    for name in ("residuals", "catch_residuals"):
        assert 0.9 < np.nanstd(found.details[name].values) < 1.1


def test_intervals_cover_the_truth_when_the_variances_are_known():
    """They leave out the error in estimated variances, whose cost the benchmark reports."""
    data, ssb = simulate(seed=1, replicates=100)
    found = fit(data, method="tsa", flat_age=5, **TRUE_SD)
    covered = abs(np.log(found.ssb[-1] / ssb[-1])) < 1.96 * found.log_se["ssb"][-1]
    # Three binomial standard errors below 95%.
    assert covered.mean() > 0.88


def test_it_finds_trends_in_f_and_in_one_surveys_catchability():
    data, _ = simulate(seed=2, replicates=20, f_trend=-0.03, creep=0.04)
    found = fit(data, method="tsa", flat_age=5, drift=["spring"], trends=["f", "catchability"])
    spring, autumn = found.details["trend_catchability"].values
    assert abs(spring.mean() - 0.04) < 0.005 and np.isnan(autumn).all()
    assert abs(found.details["trend_f"].values.mean() + 0.03) < 0.015
