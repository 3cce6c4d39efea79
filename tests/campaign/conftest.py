import pytest

from moe_stream.campaign import database


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.db"


@pytest.fixture
def unsynced(monkeypatch):
    """For tests of thousands of writes, which need not wait for the disk."""
    monkeypatch.setattr(database, "_PRAGMAS", ("synchronous = OFF",))
