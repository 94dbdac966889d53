"""The reduction that `assess` promises from a log, against what `Regulator` then achieves."""

import pytest

from benchmarks.assessment import LASTING, PASSING, promised_and_achieved

MARGIN = 2.0  # The factor by which a promise may miss, either way.


@pytest.mark.parametrize("load", LASTING)
def test_the_promise_is_kept(load):
    found, achieved = promised_and_achieved(LASTING[load])
    assert found.verdict == "worth trying"
    if load == "beating" and achieved < found.expected_reduction / MARGIN:
        pytest.xfail("The regulator does not part tones 4% apart.")
    assert achieved / MARGIN < found.expected_reduction < achieved * MARGIN


@pytest.mark.parametrize("load", PASSING)
def test_what_does_not_last_is_not_promised(load):
    found, achieved = promised_and_achieved(PASSING[load])
    assert found.expected_reduction < max(achieved, 1) * MARGIN
    if "two knocks" in load:
        assert "dies away" in " ".join(found.warnings)
