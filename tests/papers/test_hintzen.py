"""`herring-mixing` against regression values. The paper gives its results only as figures.

The regression values came from a separate program that this project wrote, and that is not in the
repository. They are not an independent check.
"""

from pathlib import Path

import numpy as np
import pytest

import mcfish
from mcfish.assessment.registry import ESTIMATORS
from mcfish.fits import Fit
from mcfish.numerics.random import Draws
from mcfish.simulation import realise
from mcfish.simulation.realisation import history
from mcfish.study.conditioning import recruitment
from mcfish.study.load import load_experiment

# By mixing rate: SSB in 1970, SSB in 1998, and the median of SSB without mixing over SSB.
WITHOUT_NOISE = {
    0.0: [[348.24, 122.47, 40.60], [86.41, 54.54, 12.17], [1, 1, 1]],
    0.05: [[339.75, 128.06, 42.71], [81.85, 58.33, 12.71], [1.06, 0.97, 0.97]],
    0.1: [[330.33, 134.28, 45.05], [76.78, 62.57, 13.30], [1.14, 0.94, 0.93]],
    0.2: [[307.95, 149.04, 50.60], [64.75, 72.73, 14.74], [1.39, 0.88, 0.85]],
}
# By mixing, classification and sample size: medians of assessed over true SSB, and of true SSB.
IN_THE_LOOP = {
    (0.0, 1.0, 1500): ([0.97, 1.00, 0.98], [118, 118, 21]),
    (0.05, 1.0, 1500): ([1.00, 0.95, 0.95], [112, 126, 22]),
    (0.1, 1.0, 1500): ([1.05, 0.91, 0.91], [109, 133, 24]),
    (0.2, 1.0, 1500): ([1.24, 0.81, 0.83], [99, 154, 27]),
    (0.0, 0.8, 1500): ([1.04, 0.91, 0.98], [109, 123, 21]),
    (0.0, 0.7, 1500): ([1.05, 0.85, 0.98], [111, 122, 21]),
    (0.0, 1.0, 750): ([0.97, 1.00, 0.98], [119, 119, 21]),
    (0.0, 1.0, 6000): ([0.97, 0.99, 0.98], [118, 119, 21]),
    (0.2, 0.8, 1500): ([1.24, 0.80, 0.85], [90, 150, 26]),
}
FILES = {"VIaN": "vian", "VIaS": "vias_viibc", "VIIaN": "viian"}


def scenario(study, *levels):
    labels = [tuple(study.grid.labels(index).values()) for index in range(len(study))]
    return study.scenario(labels.index(levels))


@pytest.mark.parametrize("mixing", WITHOUT_NOISE)
def test_the_history_without_noise(mixing):
    study = load_experiment("herring-mixing")
    apart, mixed = (
        np.hstack([each.ssb[:29] for each in history(scenario(study, m, 1, 1500), None).values()])
        for m in (0, mixing)
    )
    obtained = [mixed[0], mixed[-1], np.median(apart / mixed, axis=0)]
    np.testing.assert_allclose(obtained, WITHOUT_NOISE[mixing], atol=0.0051)


@pytest.mark.parametrize("levels", IN_THE_LOOP)
def test_regression_of_the_closed_loop(levels):
    """The study has 400 replicates because the first 100 missed this band."""
    study = load_experiment("herring-mixing")
    stocks = realise(scenario(study, *levels), Draws(study.seed, range(study.replicates))).values()
    period = slice(2010 - 1970, 2025 - 1970)
    ratios = [np.nanmedian((each.by_year["ssb_est"] / each.true.ssb)[period]) for each in stocks]
    expected_ratios, expected_ssb = IN_THE_LOOP[levels]
    np.testing.assert_array_less(np.abs(np.subtract(ratios, expected_ratios)), [0.05, 0.05, 0.08])
    np.testing.assert_allclose(
        [np.median(each.true.ssb[period]) for each in stocks], expected_ssb, 0.15
    )


def test_the_study_conditioned_on_the_real_files(cli, reference, monkeypatch):
    as_fitted = recruitment._as_fitted

    def accumulating(*arguments):
        """The bundled curves are those of units whose plus group is last year's survivors."""
        tables = as_fitted(*arguments)
        del tables["population"]["deviations"]
        return tables

    monkeypatch.setattr(recruitment, "_as_fitted", accumulating)
    folder = reference / "herring" / "stocks"
    stocks = [f"--from={name}={folder / each / 'index.txt'}" for name, each in FILES.items()]
    status, _, err = cli(
        "init", "herring-mixing", *stocks, "--tuning", "fleet.txt", "-o", "real.toml"
    )
    assert (status, "not reliable" in err) == (0, False)
    study = load_experiment("real.toml")

    # The curves of the bundled study were derived from the same files by other code.
    for mixing in WITHOUT_NOISE:
        ours, theirs = (
            scenario(each, mixing, 1, 1500).stocks["VIaS"].population.recruitment.dump()
            for each in (study, load_experiment("herring-mixing"))
        )
        for key in ("alpha", "beta", "sigma"):
            assert ours[key] == pytest.approx(theirs[key], rel=0.05)

    # Starting states have the fit's covariance.
    real = mcfish.read_stock(folder / "vian" / "index.txt", "fleet.txt")
    settings = study.scenario(0).stock.assessment.model_copy(
        update={"plus_group": 8, "negligible_catch": 0.1}
    )
    with pytest.warns(mcfish.InputWarning):
        fitted = Fit.of(real, settings)
        data, fit = fitted.data, fitted.estimate
    ica, random = ESTIMATORS["ica"], np.random.default_rng(1)
    direct = ica.draw(
        data, settings, fit, random.normal(size=(ica.count_parameters(data, settings), 2000))
    )
    drawn = history(study.scenario(0), Draws(1, range(2000)))["VIaN"]
    for ours, theirs in (
        (drawn.n[28, 0] * 1000, direct.n[41, 0]),
        (drawn.f[28, 3], direct.f[41, 3]),
    ):
        assert np.median(ours) == pytest.approx(np.median(theirs), rel=0.01)
        assert np.log(ours).std() == pytest.approx(np.log(theirs).std(), rel=0.15)

    shorter = {"population.years": [1970, 2002], "mixed_surveys.*.years": [1991, 2002]}
    shorter["stocks.VIIaN.surveys.*.years"] = [1989, 2002]
    ds = mcfish.run(Path("real.toml"), replicates=4, changes=shorter, progress=False)
    assert (ds["start_index_ssq"].sum("fleet") > 0).all()
    assert "VIaN/canum.txt" in ds.attrs["input_checksums"]
