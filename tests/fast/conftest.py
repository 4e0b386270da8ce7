import pytest

from tcl_spark.runtime import twins


@pytest.fixture
def at_once(numpy_steps, monkeypatch):
    """Twins run from the first call on."""
    monkeypatch.setattr(twins, "SECONDS_IN_ALL", 0)
    monkeypatch.setattr(twins, "SECONDS_IN_ONE", 0)
