"""One loaded fit answers several threads as it answers one."""

import io
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import predreg
from predreg import PredregWarning
from tests.storage.test_remove_data import CASES, NEW, ROWS, by_hand, saved
from tests.support import ends


@pytest.fixture
def frequent_switches():
    before = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(before)


@pytest.mark.filterwarnings("ignore::predreg.PredregWarning")
@pytest.mark.parametrize(
    "name", ["CVPlus, by", "JackknifePlus, plain", "function", "conditional booster"]
)
def test_concurrent_requests_equal_serial_ones(name, frequent_switches):
    make, first, options = CASES[name]
    results, models = make(first, **options)
    content = saved(results, remove_data=True)
    # Twelve values of alpha are more than the engines keep results for.
    requests = list(zip(NEW[:6].to_dict("records") * 2, np.linspace(0.1, 0.5, 12), strict=True))
    serial, shared = (predreg.load(io.BytesIO(content), **models) for _ in range(2))
    expected = [ends(serial.predict_interval(*request)) for request in requests]
    with ThreadPoolExecutor(4) as pool:
        found = list(
            pool.map(lambda request: ends(shared.predict_interval(*request)), requests * 2)
        )
    assert np.array_equal(found, expected * 2)


def test_checking_the_model_in_one_thread_hides_no_warning_of_another():
    is_checking, may_go_on = threading.Event(), threading.Event()

    def slow(rows):
        if threading.current_thread().name == "slow" and len(rows) > 1:
            is_checking.set()
            may_go_on.wait(30)
        return by_hand(rows)

    results = predreg.conformalize(slow, ROWS, "y")
    thread = threading.Thread(target=results.predict, args=[NEW[:1]], name="slow")
    with warnings.catch_warnings(record=True, action="always") as caught:
        thread.start()
        assert is_checking.wait(30)
        results.predict_interval(NEW[:1], alpha=1e-4)
        may_go_on.set()
        thread.join()
    assert [each.category for each in caught] == [PredregWarning]
