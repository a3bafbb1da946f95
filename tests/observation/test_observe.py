import numpy as np
import pytest

from tests.studies import NOISY, data_of, realised, truth_of


def test_a_survey_sees_the_mean_numbers_during_its_season():
    changes = {"surveys.spring": {"timing": [0.2, 0.6], "q": 0.01, "ages": [2, 4]}}
    truth, times = truth_of(changes), np.linspace(0.2, 0.6, 2001)
    survival = np.trapezoid(np.exp(-(truth.f + 0.2) * times), times) / 0.4
    expected = (0.01 * truth.n[..., 0] * survival)[:, 1:4]
    np.testing.assert_allclose(data_of(changes).indices[0].values[..., 0], expected, rtol=1e-7)


def test_a_hyperstable_index_goes_as_a_power_of_numbers():
    changes = {"population.recruitment.sigma": 1, "surveys.spring": {"power": 0.5}}
    np.testing.assert_allclose(data_of(changes).indices[0].values, np.sqrt(truth_of(changes).n))


def test_catch_data_miss_what_is_discarded_or_hidden():
    fleet = {"discards": [0.5, 0, 0, 0, 0, 0], "discards_reported": 0.2, "reported": 0.8}
    changes = {f"fleets.trawl.{key}": value for key, value in fleet.items()}
    data, killed = data_of(changes), truth_of(changes).fleets["trawl"].catch_n
    np.testing.assert_allclose((data.catch_n / killed)[0, :, 0], [0.5, 0.8, 0.8, 0.8, 0.8, 0.8])
    np.testing.assert_allclose((data.discards_n / killed)[0, :, 0], [0.1, 0, 0, 0, 0, 0])


def test_creeping_catchability_inflates_cpue_but_not_the_catch():
    steady = {"fleets.trawl.cpue": {}}
    creep = steady | {"fleets.trawl.q": {"shape": "drift", "rate": 0.05}}
    before, after = data_of(steady), data_of(creep)
    np.testing.assert_array_equal(after.catch_n, before.catch_n)
    inflation = after.indices[1].values / before.indices[1].values
    np.testing.assert_allclose(inflation[:, 0, 0], 1.05 ** np.arange(12))


def test_a_multinomial_sample_keeps_the_total_and_has_its_variance():
    exact = data_of().catch_n[0, :, 0]
    sampled = data_of({"fleets.trawl.sample_size": 50}, replicates=4000).catch_n
    np.testing.assert_allclose(sampled.sum(axis=1), exact.sum())
    p, shares = exact / exact.sum(), sampled / exact.sum()
    np.testing.assert_allclose(shares.mean(axis=(0, 2)), p, atol=0.001)
    np.testing.assert_allclose(shares.var(axis=(0, 2)), p * (1 - p) / 50, rtol=0.03)


def test_rounding():
    rounded = data_of({"fleets.trawl.round_to": 10}).catch_n
    np.testing.assert_array_equal(rounded, np.round(data_of().catch_n, -1))


def test_another_survey_or_method_setting_leaves_other_draws_alone():
    base = data_of(NOISY, 5)
    more = data_of(NOISY | {"surveys.autumn": {"cv": 0.2}, "assessment.qage": 3}, 5)
    np.testing.assert_array_equal(more.catch_n, base.catch_n)
    np.testing.assert_array_equal(more.indices[0].values, base.indices[0].values)


def test_levels_of_noise_scale_the_same_draws():
    exact = data_of().indices[0].values
    low, high = (data_of({"surveys.spring.sigma": s}, 5).indices[0].values for s in (0.1, 0.4))
    np.testing.assert_allclose(np.log(high / exact), 4 * np.log(low / exact), atol=1e-12)


def test_neighbouring_seeds_share_no_replicate():
    first, second = (data_of(NOISY | {"seed": seed}, 200).catch_n[0, 0] for seed in (1, 2))
    assert len({*first, *second}) == 400


EXACT_XSA = {"vpa": True, "shk_f": False, "shk_n": False, "qage": 3, "maxit": 2000, "tol": 1e-24}


def test_xsa_recovers_the_truth_from_perfect_data():
    changes = {"population.recruitment.sigma": 0.5, "surveys.spring.timing": 0}
    result = realised(changes | {"assessment": EXACT_XSA}, 3)
    np.testing.assert_allclose(result.estimate.n, result.true.n, rtol=1e-6)
    np.testing.assert_allclose(result.estimate.ssb, result.true.ssb, rtol=1e-6)


def test_the_assessment_may_assume_another_m():
    result = realised({"assessment": EXACT_XSA | {"m": 0.4}})
    assert (result.true.biology.m == 0.2).all()
    assert (result.estimate.biology.m == 0.4).all()
    assert result.estimate.f[0, 3, 0] < result.true.f[0, 3, 0]
    assert result.estimate.recruits[0, 0] > result.true.recruits[0, 0] == pytest.approx(1000)
