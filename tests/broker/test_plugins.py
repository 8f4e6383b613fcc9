"""A newer Mosquitto is played by a script that only gives its version."""

import pytest

from broker.plugins import config_for
from shared.errors import BrokerError

CONFIG = "allow_anonymous false\npassword_file passwords\nacl_file acl\nlistener 8883\n"


def installed(folder, version, library=None):
    program = folder / "sbin/mosquitto"
    program.parent.mkdir()
    program.write_text(f"#!/bin/sh\necho mosquitto version {version}\nexit 3\n")
    program.chmod(0o700)
    if library:
        (folder / library).mkdir(parents=True, exist_ok=True)
        for name in ("password_file", "acl_file"):
            (folder / library / f"mosquitto_{name}.so").touch()
    return str(program)


@pytest.mark.parametrize("library", ["lib", "lib/aarch64-linux-gnu/mosquitto", "sbin"])
def test_mosquitto_3_gets_plugins_in_place_of_the_options(tmp_path, library):
    name = config_for(installed(tmp_path, "3.0.0", library), tmp_path, CONFIG)
    assert (tmp_path / name).read_text().splitlines()[1:] == [
        "allow_anonymous false",
        f"global_plugin {tmp_path / library}/mosquitto_password_file.so",
        "plugin_opt_password_file passwords",
        f"global_plugin {tmp_path / library}/mosquitto_acl_file.so",
        "plugin_opt_acl_file acl",
        "listener 8883",
    ]


@pytest.mark.parametrize(("version", "library"), [("2.0.11", "lib"), ("2.1.2", None)])
def test_mosquitto_2_can_do_without(tmp_path, version, library):
    assert config_for(installed(tmp_path, version, library), tmp_path, CONFIG) == "mosquitto.conf"


def test_mosquitto_3_without_its_plugins_is_not_started(tmp_path):
    with pytest.raises(BrokerError, match="mosquitto_password_file is not under"):
        config_for(installed(tmp_path, "3.0.0"), tmp_path, CONFIG)
