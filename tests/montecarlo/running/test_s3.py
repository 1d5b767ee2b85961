"""Stores on S3, against a moto server on loopback."""

import os
import uuid

import boto3
import pytest
from moto.server import ThreadedMotoServer
from s3fs import S3FileSystem

import montecarlo
from support.harness import assert_same_bits

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def endpoint():
    server = ThreadedMotoServer("127.0.0.1", port=0, verbose=False)
    server.start()
    yield "http://{}:{}".format(*server.get_host_and_port())
    server.stop()


@pytest.fixture
def bucket(endpoint, monkeypatch):
    for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
        monkeypatch.delenv(name)
    settings = {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "no_proxy": "127.0.0.1",
    }
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    S3FileSystem.clear_instance_cache()
    boto3.Session().client("s3").create_bucket(Bucket=(name := uuid.uuid4().hex))
    return f"s3://{name}"


def test_a_store_on_s3_is_locked_resumed_and_repaired(cli, sweep, processes, bucket, undisturbed):
    sweep.store = f"{bucket}/results/study.zarr"
    sweep.hold(32)
    run = processes.montecarlo(*sweep.command("--workers", 0))
    sweep.await_start(32)
    assert "in use by another run" in cli(*sweep.command()).err
    run.kill()
    run.wait()
    checkpoint = sweep.checkpoint()
    assert len(checkpoint) == 30

    sweep.release()
    processes.montecarlo(*sweep.command("--workers", 1)).finish()
    sweep.assert_finished(undisturbed, checkpoint)
    assert "through the client" not in cli("status", sweep.store).out

    S3FileSystem().rm(f"{sweep.store}/y/c.3")
    assert "Damaged or missing: y/c.3" in cli("status", sweep.store, "--verify").out
    assert cli(*sweep.command("--workers", 0)).code == 0
    assert_same_bits(montecarlo.open(sweep.store), undisturbed)
    assert montecarlo.open(sweep.store, baseline=True)["x"].item() == -1


def test_other_objects_and_missing_buckets_are_messages(cli, sweep, bucket):
    S3FileSystem().pipe({f"{bucket}/thesis/chapter.tex": b"mine", f"{bucket}/file": b"mine"})
    for place, message in [
        (f"{bucket}/thesis", "is not a store written by montecarlo"),
        (f"{bucket}/file", "is not a store written by montecarlo"),
        ("s3://no-such-bucket/s.zarr", "bucket does not exist"),
    ]:
        result = cli(*sweep.command("--out", place))
        assert result.code == 2
        assert message in result.err
    assert len(S3FileSystem().find(bucket)) == 2
    assert "does not exist" in cli("status", f"{bucket}/absent.zarr").err
