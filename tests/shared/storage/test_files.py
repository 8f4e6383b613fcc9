import os

import pytest

from shared.errors import InputError, StorageError
from shared.storage.files import read_text, write_atomically


def test_every_line_end_becomes_one(tmp_path):
    (tmp_path / "a").write_bytes(b"a\r\nb\rc\n")
    assert read_text(tmp_path / "a", max_bytes=7) == "a\nb\nc\n"


@pytest.mark.parametrize(
    ("data", "message"),
    [(None, "cannot be read"), (b"x" * 11, "larger than the limit"), (b"a\nZo\xeb\n", "line 2")],
)
def test_unreadable_text_is_refused(data, message, tmp_path):
    if data:
        (tmp_path / "a").write_bytes(data)
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / "a", max_bytes=10)


def test_a_write_makes_its_folder_and_keeps_a_secret_private(tmp_path):
    path = tmp_path / "new" / "key"
    write_atomically(path, b"one")
    write_atomically(path, b"two", mode=0o600)
    assert (path.read_bytes(), path.stat().st_mode & 0o777) == (b"two", 0o600)
    assert list(path.parent.iterdir()) == [path]


def test_a_full_disk_leaves_the_old_content_and_no_scratch_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    write_atomically(tmp_path / "a", b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(StorageError, match="No space left"):
        write_atomically(tmp_path / "a", b"new")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]
