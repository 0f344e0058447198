import pytest
from rig import Site, Stunts
from support import free_address

from knolls_protocol.keys import write_keys


@pytest.fixture
def stunts(tmp_path):
    return Stunts(tmp_path)


@pytest.fixture
def key(tmp_path):
    write_keys(tmp_path / "key")
    return tmp_path / "key"


@pytest.fixture
def tcp(tmp_path, key):
    with Site(free_address(), key, tmp_path) as site:
        yield site


@pytest.fixture
def files(tmp_path, key):
    with Site(f"files:{tmp_path / 'spool'}", key, tmp_path) as site:
        yield site


@pytest.fixture(params=["tcp", "files"])
def site(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setenv("KNOLLS_PATIENCE", "2")


@pytest.fixture(scope="module", autouse=True)
def no_plots():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("KNOLLS_NO_PLOTS", "1")
        yield
