import pytest
import small

from railmpc import Hold, Options, Withdraw, make_policy, plan, save_result, simulate


@pytest.fixture(scope="session")
def disturbed():
    """An episode with a long hold, a withdrawal and an intermediate depot."""
    lines = small.network().model_dump(mode="json")["line"]
    lines[0]["depot"] = [{"station": "X", "units": 4}]
    network = small.network(line=lines)
    events = (
        Hold(line="Red", station="B", towards="C", at="09:20", seconds=900),
        Withdraw(line="Blue", at="09:10", until="09:40", units=3),
    )
    policy = make_policy("rounding", network, Options(solver="highs"))
    return simulate(small.scenario(network, events=events), policy, "09:00", 14, horizon=6)


@pytest.fixture(scope="session")
def regular():
    def regular(at="08:00", horizon=12, events=(), **changes):
        network = small.network(**changes)
        return plan(
            small.scenario(network, events=events), make_policy("regular", network), at, horizon=horizon
        )

    return regular


@pytest.fixture
def folder(disturbed, tmp_path):
    save_result(disturbed, tmp_path / "result")
    return tmp_path / "result"
