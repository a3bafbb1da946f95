import json

import numpy as np
import pytest

from mcfish import InputError, stats
from tests.stats.made import noise, results, with_values


def study():
    """The control is 10% high. Errors are in the last of two years, and the first is far off."""
    shared, added = noise(1, 4, sd=0.05), np.array([[0.2], [0.0], [-0.5], [0.1]])
    errors = np.stack([np.full((4, 4), 9.0), 0.1 + shared + added], axis=-1)
    ds = results(errors, None, {"fault": ["a", "none", "b", "c"]}, ("ssb", "fbar", "biomass"))
    wrong = [[1, 1, 1, 0], [1, 0, 0, 0], [2, 0, 3, 0], [0, 0, 0, 0]]
    rho = [[0.3, -0.3, 0.1, np.nan], [0, 0, 0, 0], [0.21] * 4, [0.19] * 4]
    zeros = np.zeros((4, 4))
    classes = {"ssb_class_true": zeros, "f_class_true": zeros, "f_class_est": zeros}
    ds = with_values(ds, ssb_class_est=np.array(wrong, float), rho_ssb=rho, **classes)
    return ds.assign_attrs(control=json.dumps({"fault": "none"})), shared


@pytest.mark.parametrize("chunks", [None, {"scenario": 1, "replicate": 3}])
def test_a_ranking_worked_by_hand(chunks):
    ds, shared = study()
    ranked = stats.ranking(ds.chunk(chunks) if chunks else ds)
    close = np.testing.assert_allclose
    close(ranked["added_ssb_bias"], [0.2, 0, -0.5, 0.1], atol=1e-12)
    close(ranked["added_ssb_bias_se"], 0, atol=1e-9)
    close(ranked["ssb_bias"][1], 0.1 + shared.mean())
    close(ranked["ssb_bias_se"], shared.std(ddof=1) / 2)
    close(ranked["misclassified"], [0.75, 0.25, 0.5, 0])
    close(ranked["rho_warning"], [2 / 3, 0, 1, 0])
    close(ranked["ssb_bias_rank"], [2, np.nan, 1, 3])
    close(ranked["misclassified_rank"], [1, np.nan, 2, 3])
    # Means of (0.2, 0.2, 0.5), (0.5, 0.5, 0.25) and (0.1, 0.1, 0).
    close(ranked["rank"], [2, np.nan, 1, 3])


def test_a_ranking_needs_a_control():
    with pytest.raises(InputError, match="names no control"):
        stats.ranking(study()[0].assign_attrs(control="{}"))
