import json
import random

import msgspec
import pytest

from shared.errors import InputError, StorageError
from shared.storage import state as module
from shared.storage.state import StateFile, locked_folder


class Note(msgspec.Struct):
    text: str


def notes(folder):
    return StateFile(folder, "notes", Note)


def test_a_state_is_plain_json_with_a_format(tmp_path):
    assert notes(tmp_path).read() is None
    notes(tmp_path).save(Note("one"))
    document = json.loads((tmp_path / "notes.json").read_text())
    assert (document["format"], document["state"]) == (1, {"text": "one"})
    assert notes(tmp_path).read() == Note("one")


def test_no_damage_to_one_copy_changes_what_is_read(tmp_path):
    rng = random.Random(0)
    notes(tmp_path).save(Note("0.25 per kWh"))
    for path in notes(tmp_path).paths:
        whole = path.read_bytes().rstrip()
        for place in range(len(whole)):
            flipped = bytes([whole[place] ^ 1 << rng.randrange(8)])
            for damaged in (whole[:place], whole[:place] + flipped + whole[place + 1 :]):
                path.write_bytes(damaged)
                assert notes(tmp_path).read() == Note("0.25 per kWh"), damaged
        path.write_bytes(whole)


@pytest.mark.parametrize("stale", [0, 1])
def test_after_a_crash_between_the_copies_the_newer_wins(tmp_path, stale):
    file = notes(tmp_path)
    file.save(Note("old"))
    old = file.paths[stale].read_bytes()
    file.save(Note("new"))
    file.paths[stale].write_bytes(old)
    (tmp_path / ".notes.json.1234").write_text("half written")
    assert notes(tmp_path).recover() == Note("new")
    assert not list(tmp_path.glob(".*"))


def test_the_only_whole_copy_is_written_last(tmp_path, monkeypatch):
    notes(tmp_path).save(Note("old"))
    (tmp_path / "notes.copy.json").write_text("{")
    file, written = notes(tmp_path), []
    file.recover()
    monkeypatch.setattr(module, "write_atomically", lambda path, *_, **__: written.append(path))
    file.save(Note("new"))
    assert [path.name for path in written] == ["notes.copy.json", "notes.json"]


def test_a_later_format_is_refused_and_left_alone(tmp_path):
    (tmp_path / "notes.json").write_text('{"format": 2, "other": []}')
    with pytest.raises(InputError, match=r"has format 2.*upgrade peakshave"):
        notes(tmp_path).recover()
    assert [path.name for path in tmp_path.iterdir()] == ["notes.json"]


def test_a_folder_has_one_user_at_a_time(tmp_path):
    with (
        locked_folder(tmp_path / "new"),
        pytest.raises(StorageError, match="its own --state-dir"),
        locked_folder(tmp_path / "new"),
    ):
        pass
    with locked_folder(tmp_path / "new"):
        (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot hold state"), locked_folder(tmp_path / "file"):
        pass
