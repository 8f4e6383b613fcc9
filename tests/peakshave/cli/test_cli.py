"""What holds for the command as a whole."""

import pytest
from click.testing import CliRunner

from peakshave.cli import cli
from shared.errors import BrokerError


def test_the_list_of_commands_cuts_no_summary_short():
    listed = CliRunner().invoke(cli, ["--help"]).stdout.partition("Commands:\n")[2].splitlines()
    assert [line.split()[0] for line in listed] == cli.list_commands(None)
    assert not [line for line in listed if line.endswith("...")]


def test_a_failed_run_leaves_no_empty_folder_of_results(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    nowhere = ["--broker", "mqtt://127.0.0.1:1", "--wait", "0.05"]
    retailer = ["retailer", "paper-example-2", "--meters", "1", "--search", "sapc", *nowhere]
    with pytest.raises(BrokerError):
        CliRunner().invoke(cli, retailer, catch_exceptions=False)
    assert not list((tmp_path / "results").iterdir())
