import pytest

from tests.solver.cases import METHODS_WITH_A_GAP


@pytest.fixture(params=METHODS_WITH_A_GAP)
def method(request):
    return request.param


@pytest.fixture(params=[False, True], ids=["fractional", "integer"])
def integer(request):
    return request.param
