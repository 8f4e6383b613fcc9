import polars as pl
import pytest
from pytest import approx

from experiments.readers.formats import parquet
from shared.errors import InputError
from tests.experiments.readers.samples import on, only, read, slots

DAY = "2024-10-27"
SLOTS = slots(DAY)
KWH = [slot.kwh + 1 for slot in on(DAY, SLOTS)]
FRAME = pl.DataFrame({"time": [s.utc for s in SLOTS], "kWh": [round(s.kwh + 1, 3) for s in SLOTS]})
LOCAL = pl.col("time").dt.convert_time_zone("Europe/Berlin")


@pytest.mark.parametrize(
    "columns",
    [
        [LOCAL, pl.col("kWh").cast(pl.Float32)],
        [LOCAL.dt.replace_time_zone(None), pl.col("kWh").cast(pl.Decimal(9, 3))],
        [LOCAL.dt.date().alias("date"), LOCAL.dt.time(), "kWh"],
        [
            pl.col("time").dt.epoch("ms"),
            pl.struct("kWh").alias("use"),
            pl.lit(b"\xff").alias("raw"),
        ],
    ],
    ids=range(4),
)
def test_typed_columns_are_read_in_batches(columns, tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "_BATCH_CELLS", 60)
    FRAME.select(columns).write_parquet(tmp_path / "a[1].dat")
    assert only(read(tmp_path / "a[1].dat", DAY)) == approx(KWH)


def test_a_null_is_a_gap_in_its_record(tmp_path):
    FRAME.with_columns(FRAME["kWh"].scatter(30, None)).write_parquet(tmp_path / "a.parquet")
    with pytest.raises(InputError, match="record 31 has an empty cell"):
        read(tmp_path / "a.parquet", DAY)


def test_a_cut_or_too_deep_file_is_refused(tmp_path):
    path, column = tmp_path / "a.parquet", pl.col("kWh")
    for _ in range(33):
        column = pl.struct(column)
    FRAME.with_columns(column).write_parquet(path)
    with pytest.raises(InputError, match="32 levels"):
        read(path, DAY)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match="cannot be read as Parquet"):
        read(path, DAY)
