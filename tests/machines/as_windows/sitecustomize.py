"""Takes from each Python that has this folder on its path what Windows does not offer."""

import asyncio
import os
import selectors
import signal
import stat
import subprocess
import sys

MOST_SOCKETS = 512


def missing(*_, **__):
    raise NotImplementedError


class SocketsOnly(selectors.SelectSelector):
    def register(self, fileobj, events, data=None):
        descriptor = fileobj if isinstance(fileobj, int) else fileobj.fileno()
        if not stat.S_ISSOCK(os.fstat(descriptor).st_mode):
            raise OSError("an operation was attempted on something that is not a socket")
        if len(self.get_map()) >= MOST_SOCKETS:
            raise ValueError("too many file descriptors in select()")
        return super().register(fileobj, events, data)


class SelectorLoop(asyncio.selector_events.BaseSelectorEventLoop):
    """The base class has no subprocesses, pipes or signal handlers."""

    def __init__(self):
        super().__init__(SocketsOnly())


class ProactorLoop(asyncio.SelectorEventLoop):
    add_reader = add_writer = remove_reader = remove_writer = add_signal_handler = missing


class Popen(subprocess.Popen):
    def __init__(self, args, *more, **options):
        assert not any(map(options.get, ["start_new_session", "pass_fds", "preexec_fn"])), options
        assert os.path.basename(args[0]) != "sh", args  # noqa: PTH119
        super().__init__(args, *more, **options)

    def send_signal(self, _):
        if self.poll() is None:
            os.kill(self.pid, 9)  # there is no gentle way

    kill = terminate = lambda self: self.send_signal(None)


asyncio.SelectorEventLoop = SelectorLoop
asyncio.new_event_loop = asyncio.events.new_event_loop = ProactorLoop
subprocess.Popen = Popen
sys.modules.update(fcntl=None, resource=None, pwd=None, grp=None)
for name in ("killpg", "setsid", "fork", "wait4", "getloadavg", "sched_getaffinity", "chown"):
    delattr(os, name)
os.process_cpu_count = os.cpu_count  # as on Windows, which has no affinity
del signal.SIGHUP, signal.SIGKILL
sys.stdout.reconfigure(encoding="cp1252")
