import pytest

from shared.errors import InputError
from shared.rounds.contracts import Contract, contracts_json, read_contracts


def test_contracts_come_back_from_their_file(tmp_path):
    contracts = {"flat-3": Contract(14.0), "street": Contract(560.0, 40), "shed": Contract()}
    path = tmp_path / "contracts.json"
    path.write_bytes(contracts_json(contracts))
    assert read_contracts(path) == contracts


@pytest.mark.parametrize("member", ['{"limit_kw": -1}', '{"limit": 3}', '{"homes": 1.5}', "3"])
def test_a_bad_contract_is_named(tmp_path, member):
    path = tmp_path / "contracts.json"
    path.write_text(f'{{"format": 1, "members": {{"flat-3": {member}}}}}')
    with pytest.raises(InputError, match=r'contracts\.json: member "flat-3"'):
        read_contracts(path)
