import pytest


@pytest.fixture(params=["local", pytest.param("spark", marks=pytest.mark.cluster)])
def engine(request):
    """Spark's readers take minutes in all, so they run with the cluster tests."""
    if request.param == "spark":
        request.getfixturevalue("spark")
    return request.param
