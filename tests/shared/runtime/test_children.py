import asyncio
import os
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from shared.runtime.children import child_process, python_child

SLEEPER = ["sh", "-c", "echo ready; exec sleep 120"]
STUBBORN = ["sh", "-c", "trap '' TERM; echo ready; exec sleep 120"]


def is_running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True)
    return state.stdout.strip()[:1] not in ("", "Z")


def wait_until_gone(pid):
    deadline = time.monotonic() + 60
    while is_running(pid):
        assert time.monotonic() < deadline
        time.sleep(0.02)


async def test_a_child_is_out_of_the_terminals_reach_and_is_terminated_on_leaving():
    async with child_process(SLEEPER) as process:
        assert os.getsid(process.pid) == process.pid
    assert process.returncode == -signal.SIGTERM


async def test_a_child_that_ignores_the_request_is_killed():
    async with child_process(STUBBORN, grace_s=0.05, stdout=subprocess.PIPE) as process:
        await process.stdout.readline()
    assert process.returncode == -signal.SIGKILL


async def test_grandchildren_stop_too():
    argv = ["sh", "-c", "sleep 120 & echo $!; wait"]
    async with child_process(argv, stdout=subprocess.PIPE) as process:
        grandchild = int(await process.stdout.readline())
        assert is_running(grandchild)
    wait_until_gone(grandchild)


async def test_repeated_cancellation_still_reaps_the_child():
    started = asyncio.Future()

    async def hold():
        async with child_process(STUBBORN, grace_s=600, stdout=subprocess.PIPE) as process:
            await process.stdout.readline()
            started.set_result(process)
            await asyncio.Event().wait()

    task = asyncio.create_task(hold())
    process = await started
    while task.cancel():
        await asyncio.sleep(0)
    assert task.cancelled()
    assert process.returncode == -signal.SIGKILL


async def test_unread_output_does_not_hold_up_the_exit():
    async with child_process(
        ["sh", "-c", "seq 100000; exec sleep 120"], stdout=subprocess.PIPE
    ) as process:
        await process.stdout.readline()
    assert process.returncode == -signal.SIGTERM


async def test_a_missing_program_is_the_callers_error():
    with pytest.raises(FileNotFoundError):
        async with child_process(["./no such program"]):
            pass


async def test_it_works_from_another_threads_event_loop():
    async def run():
        async with child_process(["sh", "-c", "exit 7"]) as process:
            return await process.wait()

    assert await asyncio.to_thread(asyncio.run, run()) == 7


@pytest.mark.parametrize("argv", [SLEEPER, STUBBORN], ids=["willing", "stubborn"])
def test_a_child_does_not_outlive_a_killed_parent(argv):
    parent_code = f"""
import asyncio
from shared.runtime.children import child_process
async def main():
    async with child_process({argv!r}, stdout=-1) as process:
        await process.stdout.readline()
        print(process.pid, flush=True)
        await asyncio.sleep(120)
asyncio.run(main())
"""
    with subprocess.Popen([sys.executable, "-c", parent_code], stdout=subprocess.PIPE) as parent:
        child = int(parent.stdout.readline())
        assert is_running(child)
        parent.kill()
    wait_until_gone(child)


def test_a_users_file_cannot_shadow_our_package(tmp_path):
    Path(tmp_path, "shared.py").write_text("raise SystemExit(3)")
    assert subprocess.run(python_child("shared.errors"), cwd=tmp_path).returncode == 0


def test_the_descriptor_limit_is_raised():
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    code = f"""
import resource
from shared.runtime.children import raise_descriptor_limit
resource.setrlimit(resource.RLIMIT_NOFILE, (64, {hard}))
print(raise_descriptor_limit(), resource.getrlimit(resource.RLIMIT_NOFILE)[0])
"""
    said, actual = map(int, subprocess.check_output([sys.executable, "-c", code]).split())
    assert said == actual > 64
