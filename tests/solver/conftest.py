import pytest

from solver.plan import METHODS


@pytest.fixture(params=METHODS)
def method(request):
    return request.param


@pytest.fixture(params=[False, True], ids=["fractional", "integer"])
def integer(request):
    return request.param
