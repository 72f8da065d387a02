import pytest


@pytest.fixture(params=[None, ["a", "b"]], ids=["hierarchy", "partition"])
def partition(request):
    """Each of the two ways to run ``pair``: as it is declared, or as an ordinary model in parts."""
    return request.param
