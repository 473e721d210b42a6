from dataclasses import replace

import pytest

from nsdp_ryu.drivers import make_driver
from solver.settings import ControllerSettings
from tests.drivers.test_netns import EXAMPLES, STOP


@pytest.fixture
def driver(lab):
    """The netns driver, in the test module's own lab. Its VNFs are stopped after each test."""
    driver = make_driver(ControllerSettings("netns", driver_timeout=20), EXAMPLES)
    yield driver
    for one in driver.running():
        driver.apply(replace(STOP, id=one.id))
