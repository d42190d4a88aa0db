"""The S3 remote alone, through tests/unit/remote/driver.c."""

import contextlib
import json
import os
import re
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from errno import EACCES, ECANCELED, EEXIST, EHOSTUNREACH, ENOENT, ENOSPC, ENOTSUP, EPROTO
from types import SimpleNamespace

import pytest

from gateway import Place
from proxy import (ALWAYS, Reply, after_forwarding, cut_short, dead_endpoint, hang_up,
                   make_certificate, refuse, rewrite, stall, with_query, without_header)

LISTING = "list-type"

# At this haste the pauses of ten retries take about a second, and so does a patient time-out.
HASTE = 40


class Driver:
    def __init__(self, process, folder):
        self.process = process
        self.body = folder / "body"

    def begin(self, *words, body=None):
        if body is not None:
            self.body.write_bytes(body)
            words += (self.body,)
        print(*words, file=self.process.stdin, flush=True)

    def finish(self):
        return SimpleNamespace(**json.loads(self.process.stdout.readline()))

    def ok(self, *words, **options):
        self.begin(*words, **options)
        result = self.finish()
        assert result.errno == 0, result.error
        return result

    def fails(self, errno, text, *words, **options):
        self.begin(*words, **options)
        result = self.finish()
        assert (result.errno, text in result.error) == (errno, True), result.error
        return result


def program(build, name):
    path = build / "tests/unit" / name
    assert path.is_file(), f"{path} is missing: run ninja -C {build} tests/unit/{name}"
    return path


@pytest.fixture
def connect(build, proxy, place, tmp_path):
    """Starts drivers, which go through `proxy` to `place` unless told otherwise."""
    processes = []

    def start(url=place.url, haste=1, patience="patient", **variables):
        processes.append(subprocess.Popen(
            [program(build, "remote/driver"), url, str(haste), patience], text=True,
            stdin=subprocess.PIPE, stdout=subprocess.PIPE,
            env={**os.environ, **proxy.environment, **variables}))
        return Driver(processes[-1], tmp_path)

    yield start
    for process in processes:
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.communicate(timeout=10)
        process.kill()
    assert [process.wait() for process in processes] == [0] * len(processes)


def test_conformance(build, gateway, place):
    url = f"{place.url}/odd +%&=?#é"
    subprocess.run([program(build, "test_remote_conformance")], check=True,
                   env={**os.environ, **gateway.environment, "YORE_TEST_S3_URL": url})


def test_a_missing_bucket_is_not_empty_and_only_prepare_makes_it(connect, gateway, place):
    fresh = Place(gateway, place.prefix, "a")
    remote = connect(fresh.url)
    for call in (["get", "x"], ["range", "x", 0], ["list"], ["delete", "x"]):
        remote.fails(EHOSTUNREACH, "the bucket does not exist", *call)
    remote.fails(EHOSTUNREACH, "the bucket does not exist", "put", "x", body=b"x")
    remote.ok("prepare")
    remote.fails(ENOENT, "x is missing", "get", "x")
    assert fresh.names() == ["yore-remote.txt"]


def test_a_whole_bucket_can_be_the_remote(connect, place):
    remote = connect(f"s3://{place.prefix}")
    remote.ok("prepare")
    remote.ok("put", "a/b", body=b"x")
    assert remote.ok("list").output == "a/b\n"


def test_one_connection_serves_many_requests(connect, proxy):
    remote = connect()
    remote.ok("create", "a", body=b"x")
    remote.fails(EEXIST, "exists", "create", "a", body=b"y")
    remote.fails(ENOENT, "missing", "get", "b")
    remote.ok("list")
    remote.ok("delete", "a")
    assert proxy.connections == 1


@pytest.mark.parametrize("variable", ["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"])
def test_wrong_credentials_are_refused_at_once(connect, variable):
    remote = connect(**{variable: "hunter2"})
    result = remote.fails(EACCES, "refused the credentials", "get", "a")
    assert result.retries == 0 and "hunter2" not in result.error
    remote.fails(EACCES, "refused the credentials", "put", "a", body=bytes(4 << 20))


def test_a_session_token_is_sent_and_signed(connect, proxy):
    proxy.inject(refuse(400, "ExpiredToken"))
    connect(AWS_SESSION_TOKEN="a/b+c=").fails(EACCES, "renew AWS_SESSION_TOKEN", "get", "a")
    fields = proxy.requests[0][2]
    assert fields["x-amz-security-token"] == "a/b+c="
    assert "x-amz-security-token" in fields["authorization"]


def test_headers_are_sent_once_and_as_signed(connect, proxy):
    """Ceph is lenient about both, but other servers would find the signature wrong."""
    names = []

    def note(exchange):
        names.extend(name.lower() for name in exchange.headers)
        return exchange.forward()
    proxy.inject(note)
    connect().ok("create", "a", body=b"x")
    signed = re.search("SignedHeaders=([^,]*)", proxy.requests[0][2]["authorization"])[1]
    assert signed == "content-type;host;if-none-match;x-amz-content-sha256;x-amz-date"
    assert sorted(names) == sorted(
        [*signed.split(";"), "accept", "authorization", "content-length", "user-agent"])


def test_a_listing_passes_the_gateways_page_size(connect, proxy, place):
    names = [f"n/{number:04}" for number in range(1003)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda name: place.put(name, b""), names))
    assert connect().ok("list", "n/", "n/0000").output.split() == names[1:]
    assert len(proxy.requests) == 2


def test_pages_survive_failures_and_strangers(connect, proxy, place):
    for name in ["a", "b", "c.1", "c.2", "c.3", "c.4", "d", "e"]:
        place.put(name, b"")
    proxy.inject(refuse(500), path=LISTING, skip=1)
    proxy.inject(with_query({"max-keys": "2"}), path=LISTING, times=ALWAYS)
    assert connect().ok("list").output.split() == ["a", "b", "d", "e"]
    assert len(proxy.requests) == 5


@pytest.mark.parametrize("fault, text", [
    (with_query({"max-keys": "1", "continuation-token": None}), "out of order"),
    (rewrite(b"<IsTruncated>false", b"<IsTruncated>true"), "not a valid listing"),
    (rewrite(b"</ListBucketResult>", b""), "not a valid listing"),
    (rewrite(b"<Key>", b"<Key>../"), "not a valid listing"),
    (rewrite(b"<Name>", b" " * (17 << 20) + b"<Name>"), "not a valid listing"),
    (lambda _: Reply(200, {}, b"<ListBucketResult><IsTruncated>true</IsTruncated>"
                     b"<NextContinuationToken>t</NextContinuationToken></ListBucketResult>"),
     "does not end"),
], ids=["repeats", "no token", "unfinished", "outside", "huge", "endless"])
def test_a_bad_listing_is_an_error(connect, proxy, place, fault, text):
    place.put("a", b"")
    place.put("b", b"")
    proxy.inject(fault, times=ALWAYS)
    connect().fails(EPROTO, text, "list")


@pytest.mark.parametrize("fault", [
    refuse(500, "InternalError"), refuse(502), refuse(503, "SlowDown"), refuse(429),
    refuse(409, "ConditionalRequestConflict"), hang_up,
], ids=["500", "502", "503", "429", "409", "hang up"])
def test_passing_failures_are_retried(connect, proxy, place, fault):
    remote = connect(haste=5)
    proxy.inject(fault, times=2)
    assert remote.ok("create", "a", body=b"content").retries == 2
    assert place.get("a") == b"content"


def test_a_reply_that_is_cut_short_is_fetched_again(connect, proxy, place):
    place.put("a", b"0123456789")
    remote = connect()
    proxy.inject(cut_short)
    assert remote.ok("get", "a").output == "0123456789"
    proxy.inject(cut_short)
    assert remote.ok("range", "a", 2).output == "2345"


def test_an_upload_damaged_on_the_way_is_sent_again(connect, proxy, place):
    def damage(exchange):
        exchange.body = exchange.body.upper()
        return exchange.forward()
    proxy.inject(damage)
    assert connect().ok("create", "a", body=b"content").retries == 1
    assert place.get("a") == b"content"


@pytest.mark.parametrize("patience, haste, retries", [("patient", HASTE, 10), ("brief", 2, 3)])
def test_retries_back_off_and_end(connect, proxy, patience, haste, retries):
    times = []
    proxy.inject(lambda _: times.append(time.monotonic()) or Reply(503, {}), times=ALWAYS)
    result = connect(haste=haste, patience=patience).fails(EHOSTUNREACH, "busy", "get", "a")
    assert result.retries == retries
    for number, (before, after) in enumerate(zip(times, times[1:])):
        assert after - before >= min(0.1 * 2**number, 20) / 2 / haste


def test_retry_after_is_obeyed(connect, proxy):
    proxy.inject(refuse(503, "SlowDown", {"retry-after": 3}))
    start = time.monotonic()
    connect(haste=10).ok("list")
    assert time.monotonic() - start >= 0.3


def trickle(exchange):
    exchange.send(Reply(200, {"content-length": 1 << 20}))
    while True:
        exchange.wfile.write(b"x")
        time.sleep(0.02)


@pytest.mark.parametrize("fault", [stall, trickle])
def test_a_silent_server_times_out(connect, proxy, fault):
    proxy.inject(fault, times=ALWAYS)
    remote = connect(haste=20, patience="brief")
    assert remote.fails(EHOSTUNREACH, "did not answer in time", "get", "a").retries == 0


def test_a_refused_connection_is_given_up_soon(connect):
    with dead_endpoint() as endpoint:
        remote = connect(AWS_ENDPOINT_URL=endpoint)
        assert remote.fails(EHOSTUNREACH, "is unreachable", "get", "a").retries == 2


@pytest.mark.parametrize("fault", [stall, refuse(503, headers={"retry-after": 20})],
                         ids=["waiting for a reply", "pausing"])
@pytest.mark.timeout(15, func_only=True)  # less than either wait
def test_cancelling_ends_a_wait(connect, proxy, fault):
    proxy.inject(fault)
    remote = connect()
    remote.begin("get", "a")
    proxy.wait_for_requests(1)
    time.sleep(0.05)
    remote.process.send_signal(signal.SIGUSR1)
    assert remote.finish().errno == ECANCELED


@pytest.mark.parametrize("fault, haste", [(hang_up, 1), (refuse(504), 1), (stall, HASTE)],
                         ids=["hang up", "504", "silence"])
def test_a_create_whose_reply_was_lost_succeeds(connect, proxy, place, fault, haste):
    remote = connect(haste=haste)
    remote.ok("list")  # on a kept connection, libcurl repeats the request unasked
    proxy.inject(after_forwarding(fault), method="PUT")
    remote.ok("create", "a", body=b"mine")
    assert [method for method, _, _ in proxy.requests[1:4]] == ["PUT", "PUT", "GET"]
    assert place.get("a") == b"mine"


def test_a_create_that_was_lost_and_overtaken_fails(connect, proxy, place):
    proxy.inject(lambda _: place.put("a", b"ours"), method="PUT")
    connect().fails(EEXIST, "already exists", "create", "a", body=b"mine")
    assert place.get("a") == b"ours"


def test_a_create_that_cannot_be_read_back_is_not_called_lost(connect, proxy):
    proxy.inject(after_forwarding(hang_up), method="PUT")
    proxy.inject(refuse(503), method="GET", times=ALWAYS)
    connect(patience="brief", haste=2).fails(EHOSTUNREACH, "busy", "create", "a", body=b"mine")


@pytest.mark.parametrize("fault", [without_header("if-none-match"), refuse(501)],
                         ids=["ignored", "not implemented"])
def test_the_probe_finds_a_server_without_if_none_match(connect, proxy, place, fault):
    remote = connect()
    remote.ok("probe")
    proxy.inject(fault, method="PUT", times=ALWAYS)
    remote.fails(ENOTSUP, "If-None-Match", "probe")
    assert place.names() == []


def test_a_wrong_range_is_an_error(connect, proxy, place):
    def other_range(text):
        def change(exchange):
            exchange.fields["range"] = f"bytes={text}"
            return exchange.forward()
        return change
    place.put("a", b"0123456789")
    remote = connect()
    for fault in (without_header("range"), *map(other_range, ["3-6", "2-3", "2-9"])):
        proxy.inject(fault)
        remote.fails(EPROTO, "another range", "range", "a", 2)


@pytest.mark.parametrize("reply", [
    Reply(200, {}, b"<html>Please log in</html>"), Reply(404, {}, b"Not found"),
    Reply(302, {"location": "/elsewhere"}),
], ids=["200", "404", "302"])
def test_another_kind_of_server_is_not_believed(connect, proxy, reply):
    proxy.inject(lambda _: reply, times=ALWAYS)
    remote = connect()
    for call in (["get", "a"], ["range", "a", 0], ["list"], ["delete", "a"]):
        remote.fails(EPROTO, "cannot", *call)
    remote.fails(EPROTO, "AWS_ENDPOINT_URL", "put", "a", body=b"x")
    assert len(proxy.requests) == 5


@pytest.mark.parametrize("code, errno, text", [
    ("QuotaExceeded", ENOSPC, "quota"), ("RequestTimeTooSkewed", EACCES, "clock"),
])
def test_not_every_403_is_blamed_on_the_keys(connect, proxy, code, errno, text):
    proxy.inject(refuse(403, code))
    connect().fails(errno, text, "put", "a", body=b"x")


def test_tls_is_verified(connect, new_proxy, tmp_path):
    right = make_certificate(tmp_path / "right.pem")
    misnamed = make_certificate(tmp_path / "misnamed.pem", address="127.0.0.2")
    server, impostor = new_proxy(right), new_proxy(misnamed)
    for remote in (connect(**server.environment),
                   connect(**server.environment, AWS_CA_BUNDLE=str(misnamed)),
                   connect(**impostor.environment, AWS_CA_BUNDLE=str(misnamed))):
        remote.fails(EPROTO, "certificate is not trusted", "put", "a", body=b"x")
    assert server.requests == impostor.requests == []
    remote = connect(**server.environment, AWS_CA_BUNDLE=str(right))
    remote.ok("put", "a", body=b"x" * (2 << 20))
    assert remote.ok("get", "a").output == "x" * (2 << 20)
