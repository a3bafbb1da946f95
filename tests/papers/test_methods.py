"""What docs/methods.md says of `method-comparison`, on a few replicates."""

import mcfish


def test_every_method_sees_the_same_stock_and_is_misled_by_creep(tmp_path):
    changes = {"grid.exclude": {"fault": ["hidden_catch", "both"]}}
    ds = mcfish.run(
        "method-comparison", tmp_path / "a", replicates=4, changes=changes, progress=False
    )
    last = ds.sel(year=2020).load()
    assert (last["status"] < 4).all()
    assert (last["biomass_true"] == last["biomass_true"][0]).all()
    sound, creep = last["biomass_est"].median("replicate").values.reshape(2, 6)
    assert (creep > 1.2 * sound).all()
