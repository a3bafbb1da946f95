"""A store on a local S3 server, with made-up credentials."""

import json
import os
import socket
import subprocess
import sys

import pytest
import s3fs

from tests.engine.cluster import STUDY
from tests.studies import assert_same_bits, files_of, mcfish_process, wait_for

SECRET = "made-up-secret-4f9c"


@pytest.fixture
def endpoint():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    words = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server:

        def listening():
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        try:
            wait_for(listening)
            yield f"http://127.0.0.1:{port}"
        finally:
            server.kill()


def test_a_study_runs_into_resumes_from_and_is_summarised_from_s3(
    endpoint, start_cluster, calm, tmp_path, cli, monkeypatch
):
    settings = {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": "made-up-key",
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "NO_PROXY": "127.0.0.1",
    }
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    bucket = s3fs.S3FileSystem(endpoint_url=endpoint, skip_instance_cache=True)
    bucket.mkdir("results")
    cluster, url = start_cluster(), "s3://results/b.zarr"
    cluster.add_worker()
    run = ("run", STUDY[0], "-o", url, "--block-size", 70, "--scheduler", cluster.address)

    cluster.switch("full", on=True)
    stopped = mcfish_process(*run, "--replicates", 200)
    assert 0 < json.loads(mcfish_process("status", url, "--format", "json").stdout)["done"] < 1200
    cluster.switch("full", on=False)
    resumed = mcfish_process(*run, "--replicates", 200)
    assert (stopped.returncode, resumed.returncode) == (1, 0), resumed.stderr
    assert resumed.stdout == cli("summary", calm)[1]
    absent = mcfish_process("run", STUDY[0], "-o", "s3://no-such-bucket/b.zarr")
    assert (absent.returncode, "Traceback" in absent.stderr) == (2, False)

    bucket.get(url, str(tmp_path / "copy"), recursive=True)
    assert_same_bits(calm, tmp_path / "copy")
    logs = stopped.stderr + resumed.stderr + (cluster.folder / "cluster.log").read_text()
    assert SECRET.encode() not in b"".join([logs.encode(), *files_of(tmp_path / "copy").values()])


@pytest.mark.parametrize("url", [f"s3://key:{SECRET}@results/a", f"s3://results/a?token={SECRET}"])
def test_credentials_in_a_url_are_refused_and_not_repeated(cli, url):
    status, out, err = cli("run", "quickstart", "-o", url)
    assert (status, "credentials" in err, SECRET in out + err) == (2, True, False)
