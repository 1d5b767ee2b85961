"""Stores on S3, against a moto server on loopback."""

import os
import threading
import uuid
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from moto.server import create_backend_app
from s3fs import S3FileSystem
from werkzeug.serving import make_server

import montecarlo
from montecarlo.store import lock
from montecarlo.store.location import Bucket, locate
from montecarlo.store.lock import Lease
from support.harness import assert_same_bits
from support.stores import run, study

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_survey")]


@pytest.fixture(scope="module")
def endpoint():
    """Serve S3 alone: moto's own server is slow to find the service that a request is for."""
    server = make_server("127.0.0.1", 0, create_backend_app("s3"), threaded=True)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield f"http://127.0.0.1:{server.server_port}"
    server.shutdown()


@pytest.fixture
def bucket(endpoint, forked_children, monkeypatch):
    monkeypatch.setattr(lock, "_SETTLE_TIME", 0.0)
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
    name = uuid.uuid4().hex
    S3FileSystem().call_s3("create_bucket", Bucket=name)
    return f"s3://{name}"


def test_a_store_on_s3_is_locked_resumed_and_repaired(cli, sweep, processes, bucket, undisturbed):
    sweep.store = f"{bucket}/results/study.zarr"
    sweep.study.write_text(sweep.study.read_text().replace("batch_size = 5", "batch_size = 15"))
    sweep.hold(32)
    run = processes.montecarlo(*sweep.command("--workers", 0))
    sweep.await_start(32)
    assert "in use by another run" in cli(*sweep.command()).err
    run.kill()
    run.wait()
    checkpoint = sweep.checkpoint()
    assert len(checkpoint) == 30

    sweep.release()
    scheduler, _ = processes.cluster()
    assert cli(*sweep.command("--scheduler", scheduler.address)).code == 0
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


def test_a_folder_that_was_made_in_the_providers_console_is_empty(bucket):
    name = bucket.removeprefix("s3://")
    S3FileSystem().call_s3("put_object", Bucket=name, Key="s.zarr/", Body=b"")
    assert len(run(study("random", 2), f"{bucket}/s.zarr")[1]) == 2


def test_a_store_on_s3_takes_another_batch_size(bucket):
    def content(size):
        return study("random", 4, model=lambda a=0.5, b=0.5: {"y": a}, run={"batch_size": size})

    store = f"{bucket}/s.zarr"
    first, _ = run(content(2), store)
    second, solved = run(content(4), store)
    assert not solved
    assert_same_bits(second, first)
    assert locate(store).entries("y") == ["c.0", "zarr.json"]
    assert locate(store).entries("run") == ["zarr.json"]


@pytest.mark.parametrize("before", [None, b"old"])
def test_a_write_that_another_run_overtakes_is_not_made(bucket, monkeypatch, before):
    def read_and_be_overtaken(self, key):
        found = self.read_many([key])[0]
        self.write({key: b"theirs"})
        return found

    location = locate(f"{bucket}/s.zarr")
    assert before is None or location.replace_if("record", None, before)
    with monkeypatch.context() as patch:
        patch.setattr(Bucket, "read", read_and_be_overtaken)
        assert not location.replace_if("record", before, b"ours")
    assert location.replace_if("record", b"theirs", b"ours")


def test_a_reply_that_is_cut_short_is_a_message_and_a_beat_missed(cli, bucket, monkeypatch):
    class Cutting(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Length", "100")
            self.end_headers()
            self.wfile.write(b"{")

    with HTTPServer(("127.0.0.1", 0), Cutting) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setattr(S3FileSystem, "retries", 1)
        S3FileSystem.clear_instance_cache()
        result = cli("status", f"{bucket}/s.zarr")
        (lease := Lease(locate(f"{bucket}/s.zarr"), None)).renew()
        server.shutdown()
    assert result.code == 2
    assert "cannot read" in result.err
    assert not lease.is_lost


def test_results_are_added_to_a_store_on_s3(bucket, tmp_path):
    more = study("random", 3)
    run(more | {"store": {"arrays": []}}, f"{bucket}/s.zarr")
    with pytest.warns(UserWarning, match="adding results"):
        added, _ = run(more, f"{bucket}/s.zarr")
    assert_same_bits(added, run(more, tmp_path / "fresh")[0])
    assert "added" not in locate(f"{bucket}/s.zarr").entries("run")
