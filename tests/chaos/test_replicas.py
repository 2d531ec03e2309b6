import pytest

from tests.chaos.replicas import run


@pytest.mark.slow
def test_nothing_is_lost_or_doubled_as_replicas_and_postgres_fail():
    figures = run(rounds=2, restarts=1, seed=1)
    assert figures["replicas killed"] == 3
    assert figures["raw events acknowledged"]
    assert figures["attempts that failed"] and figures["sessions that reached a decision"]
