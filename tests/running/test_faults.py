"""The short form of the fault run. `make bench ONLY=faults` is the long one."""

from tests.support.faults import fault_run


def test_nothing_is_lost_when_everything_fails_in_turn(tmp_path):
    assert fault_run(tmp_path, messages=3000, rounds=1, outage_s=1).startswith("2970 results")
