import concurrent.futures
import errno
import json
import os
import shutil
import tomllib

import pytest

from broker import issuer
from broker.grid import Grid
from broker.provision import PriceFile, ProvisionRequest, provision
from shared.errors import InputError, StorageError
from shared.rounds.contracts import Contract, read_contracts
from tests.broker.grids import add


@pytest.fixture
def grid(tmp_path):
    add(tmp_path / "grid", "a", "b")
    return tmp_path / "grid"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def settings(path):
    return tomllib.loads(path.read_text())


def logins(grid):
    return {line.split(":")[0] for line in (grid / "broker/passwords").read_text().splitlines()}


def test_only_the_owner_can_read_anything(grid):
    assert [path for path in [grid, *grid.rglob("*")] if path.stat().st_mode & 0o077] == []


def test_every_secret_is_in_one_file_only(grid):
    files = contents(grid)
    secrets = [
        data.strip() for path, data in files.items() if path.name.endswith(("password", ".key"))
    ]
    assert len(secrets) == 18
    for secret in secrets:
        assert sum(secret in data for data in files.values()) == 1


def test_running_it_again_changes_nothing(grid):
    before = contents(grid)
    assert add(grid, "a", "b").added == []
    assert contents(grid) == before


def test_adding_keeps_the_ca_the_credentials_and_the_owners_edits(grid):
    config = grid / "retailer/retailer.toml"
    config.write_text(config.read_text() + "seed = 3\n")
    before = contents(grid)
    assert add(grid, "a", "c").added == ["c"]
    after = contents(grid)
    changed = {path.name for path in before if before[path] != after[path]}
    assert changed == {"grid.json", "acl", "passwords", "retailer.toml", "contracts.json"}
    assert (settings(config)["meters"], settings(config)["seed"]) == (3, 3)


def test_the_retailers_scenario_is_replaced_only_once_deleted(grid):
    scenario = grid / "retailer/scenario.json"
    scenario.write_text("edited")
    assert add(grid, "a").retailer_differs
    assert scenario.read_text() == "edited"
    scenario.unlink()
    assert not add(grid, "a").retailer_differs
    assert json.loads(scenario.read_text()) == {}


def test_a_revoked_meter_returns_only_by_name_and_with_new_credentials(grid):
    password = (grid / "meters/a/password").read_text()
    provision(grid, ProvisionRequest(revoke=["a"]))
    assert add(grid, "a", "b").still_revoked == ["a"]
    assert logins(grid) == {"retailer", "operator", "probe", "broker", "meter.b", "home.b"}
    assert not (grid / "meters/a").exists()
    assert add(grid, "a", named=True).added == ["a"]
    assert (grid / "meters/a/password").read_text() != password


def test_a_shipped_and_deleted_bundle_stays_valid(grid):
    hashes = Grid.load(grid).password_hashes
    shutil.rmtree(grid / "meters/a")
    add(grid, "a", "b")
    assert Grid.load(grid).password_hashes == hashes


def test_renewing_replaces_one_login(grid):
    before = Grid.load(grid).password_hashes
    provision(grid, ProvisionRequest(renew=["retailer"]))
    after = Grid.load(grid).password_hashes
    assert [name for name in before if before[name] != after[name]] == ["retailer"]


def test_only_new_credentials_need_the_ca_key(grid):
    (grid / "ca/ca.key").unlink()
    provision(grid, ProvisionRequest(revoke=["a"]))
    assert "meter.a" not in logins(grid)
    with pytest.raises(InputError, match=r"ca\.key: cannot be read.*put it back"):
        add(grid, "c")
    assert not (grid / "ca/ca.key").exists()


def test_a_ca_is_not_overwritten_even_when_the_record_is_lost(grid):
    (grid / "grid.json").unlink()
    before = contents(grid)
    with pytest.raises(InputError, match=r"restore its grid\.json"):
        add(grid, "c")
    assert contents(grid) == before


def test_meters_behind_a_concentrator_use_its_prefix_and_count_for_both(tmp_path):
    grid = tmp_path / "grid"
    add(grid, "a", prefix="north")
    add(grid, "a", "b", "c", concentrator="hub")
    assert settings(grid / "meters/a/meter.toml")["prefix"] == "north"
    assert settings(grid / "meters/b/meter.toml")["prefix"] == "north/hub"
    assert settings(grid / "concentrators/hub/concentrator.toml")["meters"] == 2
    assert settings(grid / "retailer/retailer.toml")["meters"] == 3
    provision(grid, ProvisionRequest(revoke=["hub"]))
    assert settings(grid / "retailer/retailer.toml")["meters"] == 1
    assert not {"concentrator.hub", "downstream.hub"} & logins(grid)


def test_a_meter_moves_behind_a_concentrator_when_revoked_in_the_same_command(grid):
    add(grid, "a", named=True, concentrator="hub", revoke=["a"])
    assert settings(grid / "meters/a/meter.toml")["prefix"] == "hub"


def test_new_credentials_leave_a_meter_behind_its_concentrator_while_that_lasts(grid):
    add(grid, "c", concentrator="hub")
    add(grid, "c", named=True, revoke=["c"])
    assert settings(grid / "meters/c/meter.toml")["prefix"] == "hub"
    add(grid, "c", named=True, revoke=["c", "hub"])
    assert "prefix" not in settings(grid / "meters/c/meter.toml")


def test_the_longest_ids_fit(grid):
    add(grid, "x" * 64, "ø" * 64, concentrator="c" * 64)
    assert settings(grid / "meters" / ("ø" * 64) / "meter.toml")["username"] == "meter." + "ø" * 64


@pytest.mark.parametrize(
    ("ids", "changes", "message"),
    [
        (["A"], {}, 'would share a folder with "a"'),
        (["../x"], {}, "not safe"),
        (["c"], {"concentrator": "a"}, "has the id of a meter"),
        (["c"], {"concentrator": "c"}, "has the id of a concentrator"),
        (["c"], {"concentrator": "meters"}, "would clash"),
        (["c"], {"concentrator": "x\ntopic #"}, "not safe"),
        (["a"], {"concentrator": "hub", "named": True}, "add --revoke a"),
        ([], {"revoke": ["a", "nobody"]}, 'no meter or concentrator "nobody"'),
        (["c"], {"hosts": ["elsewhere"]}, 'provisioned with --host "localhost"'),
        (["c"], {"port": 1}, "provisioned with --port"),
        (["c"], {"prefix": "p"}, "provisioned with --prefix"),
    ],
)
def test_a_refused_change_leaves_everything_as_it_was(grid, ids, changes, message):
    before = contents(grid)
    with pytest.raises(InputError, match=message):
        add(grid, *ids, **changes)
    assert contents(grid) == before


@pytest.mark.parametrize("host", ["0.0.0.0", "mqtts://x", "x:8883", "a b", "", "1.2.3", "x\nuser"])
def test_a_host_that_meters_could_not_use_is_refused(tmp_path, host):
    with pytest.raises(InputError, match="--host"):
        add(tmp_path / "grid", "a", hosts=[host])
    assert not (tmp_path / "grid").exists()


@pytest.mark.parametrize(
    ("hosts", "url", "listener"),
    [
        ([], "mqtts://localhost:9", "listener 9 127.0.0.1"),
        (["::1"], "mqtts://[::1]:9", "listener 9 ::1"),
        (["Broker.Example", "localhost"], "mqtts://broker.example:9", "listener 9"),
    ],
)
def test_the_broker_leaves_loopback_only_for_a_host_beyond_it(tmp_path, hosts, url, listener):
    add(tmp_path, "a", hosts=hosts, port=9)
    assert settings(tmp_path / "meters/a/meter.toml")["broker"] == url
    assert listener in (tmp_path / "broker/mosquitto.conf").read_text().splitlines()


@pytest.mark.parametrize("fresh", [False, True])
def test_a_full_disk_is_reported_and_the_same_command_then_works(grid, monkeypatch, fresh):
    def full(path, settings):
        raise OSError(errno.ENOSPC, "No space left on device", str(path))

    folder = grid.with_name("fresh") if fresh else grid
    with monkeypatch.context() as patch, pytest.raises(StorageError, match="No space left"):
        patch.setattr(issuer, "write_settings", full)
        add(folder, "c")
    assert add(folder, "c").added == ["c"]


def test_changes_made_at_the_same_time_are_all_kept(grid):
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda uid: add(grid, uid), "cdef"))
    assert {f"meter.{uid}" for uid in "abcdef"} <= logins(grid)


@pytest.mark.parametrize(
    ("text", "message"), [("{", "is damaged"), (json.dumps({"format": 2}), "upgrade peakshave")]
)
def test_a_damaged_or_newer_record_is_named(grid, text, message):
    (grid / "grid.json").write_text(text)
    with pytest.raises(InputError, match=rf"grid\.json: .*{message}"):
        add(grid, "c")


def test_each_asker_is_told_the_contracts_of_its_own_members(grid):
    add(grid, "a", limits_kw={"a": 14.0})
    add(grid, "c", "d", "e", concentrator="hub", limits_kw={"c": 5.0, "d": 9.0, "e": 23.0})
    provision(grid, ProvisionRequest(revoke=["e"]))
    expected = {
        "retailer/retailer.toml": {"a": Contract(14), "b": Contract(), "hub": Contract(14, 2)},
        "concentrators/hub/concentrator.toml": {"c": Contract(5), "d": Contract(9)},
    }
    for name, contracts in expected.items():
        config = grid / name
        assert read_contracts(config.with_name(settings(config)["contracts"])) == contracts


def test_a_grid_of_version_0_1_gains_contracts_only_with_the_code_that_reads_them(grid):
    record, config = Grid.load(grid), grid / "retailer/retailer.toml"
    del record.password_hashes["broker"]
    record.save(grid)
    config.write_text(config.read_text().replace('contracts = "contracts.json"\n', ""))
    provision(grid, ProvisionRequest(revoke=["b"]))
    assert "broker" in logins(grid)
    assert "contracts" not in settings(config)
    add(grid, "a")
    assert settings(config)["contracts"] == "contracts.json"


def test_a_price_file_in_the_bundle_is_replaced_only_by_a_newer_one(grid, tmp_path):
    source, copy = tmp_path / "spot.csv", grid / "retailer/spot.csv"
    source.write_text("old")
    add(grid, "a", price_file=PriceFile(source, "spot.csv"))
    copy.write_text("later days")
    for stamp, content in ((1, "later days"), (2**32, "old")):
        os.utime(source, (stamp, stamp))
        add(grid, "a", price_file=PriceFile(source, "spot.csv"))
        assert copy.read_text() == content
