import numpy as np
import pytest

from mcfish.numerics.roots import falling_root, rising_root

ROOTS = np.array([1e-9, 0.003, 0.4, 5.0, 9.99, -1, 11, np.nan])


@pytest.mark.parametrize(
    ("shape", "most_calls"), [(np.tanh, 20), (np.expm1, 20), (np.sign, 60), (np.cbrt, 80)]
)
def test_roots_of_smooth_and_broken_functions_are_found_whatever_their_neighbours(
    shape, most_calls
):
    calls = []

    def search(roots):
        return falling_root(lambda x: calls.append(x) or shape(roots - x), 0.0, 10.0)

    found = search(ROOTS)
    np.testing.assert_allclose(found, [*ROOTS[:5], *[np.nan] * 3], rtol=1e-12, atol=1e-13)
    assert len(calls) <= most_calls
    np.testing.assert_array_equal(found, [search(each[None])[0] for each in ROOTS])


def test_a_root_outside_the_range_gives_the_nearer_end():
    found = rising_root(lambda x: x * x * x - ROOTS**3, np.full((2, 1), 10.0))
    np.testing.assert_allclose(found, [[*ROOTS[:5], 0, 10, np.nan]] * 2, atol=1e-13)
