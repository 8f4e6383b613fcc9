import asyncio
import contextlib

import numpy as np
import pytest

from broker.local import LocalBroker
from experiments.bench.latency import audit
from experiments.bench.latency.record import Counts
from experiments.bench.latency.rig import deployed_rig
from experiments.bench.latency.trial import LatencyTrial, Samples
from experiments.scenarios.loading import load_scenario
from experiments.simulation.pool import MeterJob
from shared.mqtt.connection import Connection
from shared.protocol.topics import Topics
from shared.rounds.rules import RoundRules

OURS = Counts(published=11, delivered=20, payload_bytes=900)


@pytest.mark.parametrize(
    ("brokers", "others", "status"),
    [
        (OURS, {}, "matched"),
        (OURS, {"loss": "a reply was lost"}, "failed"),
        (Counts(11, 20, 900, dropped=1), {}, "failed"),
        (Counts(10, 20, 900), {}, "failed"),
        (Counts(11, 19, 900), {}, "failed"),
        (Counts(11, 20, 899), {}, "failed"),
        (Counts(12, 20, 950), {}, "shared"),
        (Counts(11, 31, 900), {}, "shared"),
        (Counts(11, 31, 900), {"qos": None}, "matched"),
        (Counts(0, 20, 900), {"qos": 2}, "matched"),
        (Counts(0, 20, 899), {"qos": 2}, "failed"),
        (Counts(50, 60, 990, dropped=3), {}, "shared"),
        (Counts(14, 19, 990), {"cuts": 1}, "unchecked"),
        (Counts(14, 19, 990, dropped=1), {"cuts": 1}, "failed"),
        (None, {}, "unchecked"),
        (None, {"loss": "a reply was lost"}, "failed"),
    ],
)
def test_verdicts(brokers, others, status):
    usual = {"loss": "", "cuts": 0, "qos": 1}
    assert audit.judge(OURS, brokers, **usual | others).status == status


@contextlib.asynccontextmanager
async def trial_on(broker, reply_timeout_s=60, qos=1):
    """The meters share our event loop, so their replies all reach the broker before we read one."""
    scenario, rules = load_scenario("paper-example-2", meters=6), RoundRules(reply_timeout_s)
    async with MeterJob(scenario.households, broker.address, Topics(), 6, qos).host() as host:
        await host.wait_connected(30)
        for link in host.links:
            await link.connection.confirmed(30)
        async with deployed_rig(broker.address, Topics(), qos=qos, rules=rules) as rig:
            yield LatencyTrial(
                rig, None, rig.uids, scenario.horizon, scenario.market, np.random.default_rng(0)
            )


async def test_replies_that_overflow_the_brokers_queue_fail_the_run(needs_mosquitto):
    tight = "max_inflight_messages 1\nmax_queued_bytes 2000"
    async with LocalBroker(extra_config=tight) as broker, trial_on(broker, 1) as trial:
        check = await trial.run({32: (samples := Samples())}, warmup=0, rounds=1)
    assert (samples.real, check.status) == ([], "failed")
    assert f"the broker dropped {check.broker.dropped}" in check.text


async def test_qos_2_matches_though_some_brokers_do_not_count_it(mosquitto):
    async with trial_on(mosquitto, qos=2) as trial:
        check = await trial.run({1: Samples()}, warmup=0, rounds=1)
    assert (check.status, check.broker.delivered) == ("matched", 12)


async def test_other_traffic_is_told_of(mosquitto):
    def chatter(topic, payload):
        stranger.post("elsewhere", b"hello")

    stranger = Connection(
        mosquitto.address, client_id="x", subscriptions=["prices/tentative"], on_message=chatter
    )
    async with stranger, trial_on(mosquitto) as trial:
        await stranger.wait_connected(30)
        check = await trial.run({1: Samples()}, warmup=0, rounds=5)
    assert (check.status, check.ours.published) == ("shared", 35)
    assert "other traffic" in check.text


async def test_a_broker_without_counters_is_told_of(needs_mosquitto, monkeypatch):
    monkeypatch.setattr(audit, "_FIRST_WORD_S", 0.1)
    async with LocalBroker(extra_config="sys_interval 0") as broker, trial_on(broker) as trial:
        check = await asyncio.wait_for(trial.run({1: (samples := Samples())}, 0, 2), 120)
    assert (check.status, check.broker) == ("unchecked", None)
    assert "no $SYS" in check.text
    assert samples.per_round().messages == 7


async def test_a_broker_that_has_long_been_idle_is_still_checked(mosquitto):
    """Mosquitto lets a retained report expire after a minute. Here they are blanked instead."""
    async with trial_on(mosquitto) as trial:
        probe, hear = trial.rig.probe, trial.rig.probe.counters.hear

        def hear_only_changes(topic, payload):
            idle = "received" in topic and not probe.traffic.messages["tentative"]
            hear(topic, b"" if idle or "dropped" in topic else payload)

        probe.counters.hear = hear_only_changes
        check = await trial.run({1: Samples()}, warmup=0, rounds=2)
    assert (check.status, check.broker.published) == ("matched", 14)
