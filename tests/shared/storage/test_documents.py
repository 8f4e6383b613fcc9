import pytest

from shared.errors import InputError
from shared.storage.documents import read_document

TEXTS = {"a.toml": 'name = "Zoë"\n[t]\nx = 1.5\n', "a.JSON": '{"name": "Zoë",\n"t": {"x": 1.5}}\n'}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("name", TEXTS)
def test_a_file_saved_on_windows_reads_the_same(name, encoding, tmp_path):
    (tmp_path / name).write_bytes(TEXTS[name].replace("\n", "\r\n").encode(encoding))
    assert read_document(tmp_path / name) == {"name": "Zoë", "t": {"x": 1.5}}


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.yaml", "x: 1", "must end in .toml or .json"),
        ("a.toml", "\nx =\u00a01\n", "line 2.*no-break"),
        ("a.toml", "x = \u201ccar\u201d\n", "curly quotes"),
        ("a.toml", 'file = "C:\\Users\\me.csv"\n', "in place of each backslash"),
        ("a.toml", "x = 0,25\n", "decimal point"),
        ("a.toml", "date = 29/03/2026\n", "as 2026-03-29"),
        ("a.toml", "window = 22-6\n", 'in quotes, as "22:00"'),
        ("a.toml", "window = [10pm, 6am]\n", 'in quotes, as "22:00"'),
        ("a.toml", "x = " + "[" * 5000, "nested"),
        ("a.toml", "x" + ".x" * 100_000 + " = 1", "nested"),
        ("a.json", '{"x": 1,\n}', "line [12].*comma"),
        ("a.json", '{"x": 1, "x": 2}', '"x" is given twice'),
        ("a.json", "[1]", "must be an object"),
        ("a.json", "[" * 200_000, "nested"),
        ("a.json", " \n", "is empty"),
    ],
    ids=lambda value: value[:20],
)
def test_a_fault_is_named_with_its_cure(name, text, message, tmp_path):
    (tmp_path / name).write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        read_document(tmp_path / name)
