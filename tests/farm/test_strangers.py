"""Peers without the key, of another version, or with nothing sensible to say."""

import random
import stat
from contextlib import contextmanager, suppress

import numpy as np
import pytest
import zmq
from rig import FINE, GATE, evaluate, meanwhile, values
from support import run_knolls, wait_until

import knolls
from knolls.farm.farm import task_key
from knolls_protocol.codec import pack
from knolls_protocol.keys import read_keys, write_keys
from knolls_protocol.messages import DONE, UNFIT, Assign, Hello, Load, Result, decode, encode
from knolls_workers.supervisor import Supervisor

HELLO = encode(Hello("stranger", "nowhere", 4, "", {}))


@contextmanager
def peer(address, master_public=None, secret=None):
    with zmq.Context() as context, context.socket(zmq.DEALER) as link:
        link.linger, link.rcvtimeo = 0, 60_000
        if master_public:
            link.curve_serverkey, link.curve_secretkey = master_public, secret
            link.curve_publickey = zmq.curve_public(secret)
        link.connect(address)
        yield link


def test_keygen_makes_a_private_file_and_never_replaces_one(tmp_path):
    run_knolls("keygen", tmp_path / "key")
    content = (tmp_path / "key").read_bytes()
    assert stat.S_IMODE((tmp_path / "key").stat().st_mode) == 0o600
    assert "exists already" in run_knolls("keygen", tmp_path / "key", status=2).stderr
    assert (tmp_path / "key").read_bytes() == content


@pytest.mark.parametrize(
    ("content", "words"),
    [(None, "No such file"), ("", "not a knolls key"), ("version = 2", "newer knolls"), ("\0\xff", "not a")],
)
def test_a_bad_key_file_is_named(tcp, tmp_path, content, words):
    if content is not None:
        (tmp_path / "bad").write_text(content)
    with pytest.raises(knolls.InputError, match=words):
        knolls.Pool(tcp.address, key=tmp_path / "bad")


def test_tcp_is_never_open_without_a_key(tcp, monkeypatch):
    monkeypatch.delenv("KNOLLS_KEY", raising=False)
    with pytest.raises(knolls.InputError, match="knolls keygen"):
        knolls.Pool(tcp.address)


def test_a_taken_port_is_named(tcp):
    with tcp.pool(), pytest.raises(knolls.InputError, match="Choose a free port"):
        tcp.pool()


def test_a_worker_with_the_wrong_key_is_told(tcp, tmp_path, caplog):
    write_keys(tmp_path / "other")
    with tcp.pool():
        assert tcp.worker(key=tmp_path / "other").wait(60) == 2
    assert "does not accept this worker's key" in tcp.said()
    assert "Refused a peer" in caplog.text


def test_knowing_the_masters_public_key_is_not_enough(tcp, stunts):
    public = read_keys(tcp.key).master_public
    with (
        tcp.pool() as pool,
        peer(tcp.address) as plain,
        peer(tcp.address, public, zmq.curve_keypair()[1]) as own,
    ):
        evaluator = stunts.evaluator(pool)
        key = task_key(evaluator.spec.recipe, pack(["evaluate", np.array([GATE, 1.0]), 0, False]))
        forged = encode(Result("", key, DONE, pack([np.array([666.0]), None, [], ""])))
        for link in (plain, own):
            for message in (HELLO, forged):
                with suppress(zmq.Again):
                    link.send(message, zmq.NOBLOCK)
        tcp.worker()
        with meanwhile(evaluator, (GATE, 1)) as round_:
            wait_until(stunts.starts)
            stunts.open()
            assert values(round_.result(60)) == [2]
        assert len(pool.status().workers) == 1
        assert not plain.poll(0)
        assert not own.poll(0)


def test_malformed_messages_do_not_harm_the_fit(tcp, stunts, caplog):
    keys = read_keys(tcp.key)
    noise = random.Random(1)
    with tcp.pool() as pool, peer(tcp.address, keys.master_public, keys.worker_secret) as link:
        for size in range(200):
            link.send(noise.randbytes(size))
        link.send_multipart([HELLO, HELLO])
        link.send(b"\x91" * 100_000)
        link.send(pack([1, "Hello", "x", "y", 10**9, "", {}]))
        link.send(encode(Result("no run", "no task", DONE, b"junk")))
        link.send(encode(Assign("a", "b", b"")))
        link.send(pack([2, "Hello"]))
        tcp.worker()
        evaluator = stunts.evaluator(pool)
        assert values(evaluate(evaluator, (FINE, 1))) == [2]
        assert len(pool.status().workers) == 1
    assert "Dropped a malformed message" in caplog.text


def test_a_worker_of_another_version_is_refused_in_words(tcp, stunts, caplog):
    keys = read_keys(tcp.key)
    with tcp.pool() as pool, peer(tcp.address, keys.master_public, keys.worker_secret) as link:
        link.send(pack([2, "Hello"]))
        with meanwhile(stunts.evaluator(pool), (FINE, 1)):
            assert type(decode(link.recv())).__name__ == "Ping"
    assert "Refused a worker that speaks protocol version 2" in caplog.text


def test_a_master_of_another_version_is_left_in_words(tcp):
    with zmq.Context() as context, context.socket(zmq.ROUTER) as link:
        link.linger, link.rcvtimeo = 0, 60_000
        link.curve_server, link.curve_secretkey = True, read_keys(tcp.key).master_secret
        link.bind(tcp.address)
        worker = tcp.worker()
        link.send_multipart([link.recv_multipart()[0], pack([2, "Ping"])])
        assert worker.wait(60) == 2
    assert "The master speaks protocol version 2" in tcp.said()


def test_an_oversized_message_is_dropped(tcp, stunts, monkeypatch):
    monkeypatch.setattr("knolls_workers.zeromq_front.MAX_MESSAGE_BYTES", 10_000)
    keys = read_keys(tcp.key)
    with tcp.pool() as pool, peer(tcp.address, keys.master_public, keys.worker_secret) as link:
        link.send(encode(Hello("huge", "nowhere", 1, "x" * 20_000, {})))
        tcp.worker()
        assert values(evaluate(stunts.evaluator(pool), (FINE, 1))) == [2]
        assert len(pool.status().workers) == 1


@pytest.mark.parametrize("name", ["../escaped", "a/../../escaped", "{}/escaped"])
def test_a_shipped_file_cannot_leave_the_scratch_folder(tmp_path, monkeypatch, name):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    supervisor = Supervisor(1)
    try:
        supervisor.handle(Load("r", pack(["os:getcwd", {}, {name.format(tmp_path): [b"", False]}, None])))
        result = supervisor.run(Assign("run", "key", b""))
        assert not list(tmp_path.rglob("escaped"))
    finally:
        supervisor.close()
    assert result.status == UNFIT
    assert "leaves the model's folder" in result.error
