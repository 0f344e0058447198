"""The journal file and its lock."""

import resource
import signal
import threading

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from knolls import InputError
from knolls.journal import Journal
from knolls_protocol.frames import MARK


@settings(max_examples=30)
@given(st.lists(st.binary() | st.just(MARK * 5), min_size=1, max_size=6), st.data())
def test_a_torn_last_write_loses_nothing_before_or_after_it(tmp_path_factory, stored, data):
    path = tmp_path_factory.mktemp("torn") / "journal"
    ends = []
    with Journal(path) as journal:
        for number, value in enumerate(stored):
            journal.store(str(number), value)
            ends.append(path.stat().st_size)
    length = data.draw(st.integers(0, ends[-1]))
    path.write_bytes(path.read_bytes()[:length])
    with Journal(path) as journal:
        journal.store("later", b"x" * 50)
    with Journal(path) as journal:
        for number, (value, end) in enumerate(zip(stored, ends, strict=True)):
            # The next frame's first bytes may be the very ones that the torn frame lacks.
            assert journal.recall(str(number)) in ([value] if end <= length else [value, None])
        assert journal.recall("later") == b"x" * 50


def test_a_damaged_record_costs_only_itself(tmp_path):
    with Journal(tmp_path / "j") as journal:
        for name in ("one", "two", "six"):
            journal.store(name, name.upper().encode())
    (tmp_path / "j").write_bytes((tmp_path / "j").read_bytes().replace(b"TWO", b"TW0"))
    with Journal(tmp_path / "j") as journal:
        assert [journal.recall(name) for name in ("one", "two", "six")] == [b"ONE", None, b"SIX"]


def test_a_full_disk_loses_nothing_stored_before(tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    with Journal(tmp_path / "j") as journal:
        journal.store("first", b"kept")
        resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, limits[1]))
        try:
            with pytest.raises(InputError, match="All that was stored before is safe"):
                journal.store("second", bytes(2 * 10**6))
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
            signal.signal(signal.SIGXFSZ, handler)
    with Journal(tmp_path / "j") as journal:
        journal.store("third", b"new")
        assert [journal.recall(name) for name in ("first", "second", "third")] == [b"kept", None, b"new"]


@pytest.mark.parametrize(
    ("content", "words"), [(b"my data\n1 2\n", "is not a journal"), (b"knolls journal 7\n", "newer knolls")]
)
def test_a_foreign_file_is_left_as_it_is(tmp_path, content, words):
    (tmp_path / "j").write_bytes(content)
    with pytest.raises(InputError, match=words):
        Journal(tmp_path / "j")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [content]


def test_format_1_opens(tmp_path):
    frames = (
        "f76b4e6c0e000000ff31c19994a6726573756c74a16bc2c40176"
        "f76b4e6c140000007c64cf4293a86465636973696f6ea5776964746892a16304"
    )
    (tmp_path / "j").write_bytes(b"knolls journal 1\n" + bytes.fromhex(frames))
    with Journal(tmp_path / "j") as journal:
        assert (journal.recall("k"), journal.records("width")) == (b"v", [["c", 4]])


def test_a_second_master_is_refused_without_file_locks(tmp_path, monkeypatch):
    for name in ("flock", "lockf", "fcntl"):
        monkeypatch.delattr(f"fcntl.{name}")
    with Journal(tmp_path), pytest.raises(InputError, match="in use by another knolls master"):
        Journal(tmp_path)
    with Journal(tmp_path):
        assert len(list(tmp_path.glob("*.lock"))) == 1


def test_a_master_on_another_host_counts_while_its_marker_changes(tmp_path, impatient):
    marker = tmp_path / "j.faraway+0123+77+5+abc.lock"
    marker.touch()
    over = threading.Event()

    def beat():
        count = 0
        while not over.wait(0.05):
            marker.write_text(str(count := count + 1))

    thread = threading.Thread(target=beat)
    thread.start()
    try:
        with pytest.raises(InputError, match="process 77 on faraway"):
            Journal(tmp_path / "j")
    finally:
        over.set()
        thread.join()
    with Journal(tmp_path / "j"):
        assert not marker.exists()
