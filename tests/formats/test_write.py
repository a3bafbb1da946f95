from dataclasses import replace

import numpy as np
import pytest

from mcfish.core.records import Index
from mcfish.core.replicates import data_of_one
from mcfish.errors import InputError
from mcfish.formats import read_stock, write_lowestoft
from tests.assessment.stocks import random_data

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("discards", [False, True])
def test_a_replicate_reads_back_bit_for_bit(tmp_path, discards):
    data = random_data(1, replicates=3, gaps=0.2)
    biomass = Index("SSB", range(1990, 1993), None, (0.0, 0.0), np.arange(9.0).reshape(3, 1, 3))
    data = replace(
        data, indices=(*data.indices, biomass), discards_n=data.catch_n / 3 if discards else None
    )

    write_lowestoft(data_of_one(data, 2), tmp_path, "Two\nlines")
    stock = read_stock(tmp_path / "index.txt")
    back = stock.to_data()

    assert (stock.name, back.years, back.ages) == ("Two lines", data.years, data.ages)
    pairs = [(back.catch_n, data.catch_n), *[(back.discards_n, data.discards_n)] * discards]
    pairs += zip(vars(back.biology).values(), vars(data.biology).values(), strict=True)
    for found, written in zip(back.indices, data.indices, strict=True):
        assert replace(found, values=None) == replace(written, values=None)
        pairs.append((found.values, written.values))
    for found, written in pairs:
        np.testing.assert_array_equal(found[..., 0], written[..., -1])


def test_what_the_files_cannot_hold_is_refused(tmp_path):
    data = random_data(1)
    with pytest.raises(InputError, match="catch_n has negative"):
        write_lowestoft(replace(data, catch_n=-data.catch_n), tmp_path, "")
