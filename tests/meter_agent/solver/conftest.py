import pytest

from meter_agent.solver.general.dispatcher import Dispatcher


@pytest.fixture
def compiled_solver(monkeypatch):
    """Compiled code even for one home: the same bits as NumPy gives, and much sooner."""
    original = Dispatcher.__init__
    monkeypatch.setattr(Dispatcher, "__init__", lambda *given, **_: original(*given, compiled=True))
