import pytest

from meter_agent.solver.general.planner import Planner


@pytest.fixture
def compiled_solver(monkeypatch):
    """Compiled code even for one home: the same bits as NumPy gives, and much sooner."""
    original = Planner.__init__
    monkeypatch.setattr(Planner, "__init__", lambda *given, **_: original(*given, compiled=True))
