"""The matched method on public tables with columns."""

import pytest

from tcl_spark import generate
from tcl_spark.model.model import encode_model
from tests import column_oracles as oracle
from tests.helpers import needs_data

pytestmark = [needs_data, pytest.mark.cluster]


@pytest.mark.parametrize("name", ["Tokens", "Bitcoin", "Bikes", "Twitch"])
def test_columns_measure_like_their_source(name):
    model = oracle.fitted(name)
    assert len(encode_model(model)) < 2 << 20
    assert oracle.misses(oracle.errors_of(name, generate(model, method="matched", engine="local"))) == {}
