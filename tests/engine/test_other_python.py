"""Bytecode crashes any Python but the one that made it, so no other may load any."""

import json
import pickletools

import pytest
from distributed import Client, client

import mcfish
from mcfish import InputError
from mcfish.plugins import registry, shipping
from mcfish.plugins.plugin import Plugin
from tests.engine.cluster import STUDY
from tests.studies import small


def test_only_a_function_that_travels_as_bytecode_needs_the_same_python(monkeypatch):
    compiled = shipping.pack([Plugin("estimator", "own", lambda data: data, 1.0)])
    named = shipping.pack([Plugin("estimator", "installed", json.dumps, 1.0)])
    monkeypatch.setattr(shipping, "_this_python", lambda: "Python 4.0")
    assert shipping.unpack(named)[0].function is json.dumps
    with pytest.raises(InputError, match=r"has Python 4\.0, but the estimator own is compiled for"):
        shipping.unpack(compiled)


def test_a_cluster_is_asked_in_plain_values_and_refused_compiled_plugins(
    start_cluster, tmp_path, cli, monkeypatch
):
    cluster, sent, dumps = start_cluster(), [], client.dumps
    cluster.add_worker()
    monkeypatch.setattr(client, "dumps", lambda value: sent.append(dumps(value)) or sent[-1])
    monkeypatch.setattr(shipping, "_this_python", lambda: "Python 4.0")
    assert cli("run", *STUDY, "-o", "a", "--scheduler", cluster.address, "--detach")[0] == 0
    assert cli("status", "a", "--watch")[0] == 0

    monkeypatch.setattr(registry, "_registered", {})

    @mcfish.estimator(name="of_another_python")
    def estimate(data):
        return {}

    study = small({"assessment": {"method": "of_another_python"}})
    with (
        Client(cluster.address, set_as_default=False) as own,
        pytest.raises(InputError, match=r"worker .* has Python 3.* compiled for Python 4\.0"),
    ):
        mcfish.run(study, tmp_path / "b", client=own, progress=False)
    names = {value for message in sent for _, value, _ in pickletools.genops(message)}
    assert "mcfish.engine.probe" in names
    assert "cloudpickle.cloudpickle" not in names
