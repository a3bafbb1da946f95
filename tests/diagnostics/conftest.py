import pytest

from tests.diagnostics.made import NOISY, stock_of


@pytest.fixture
def stock(tmp_path):
    return stock_of(tmp_path, NOISY)
