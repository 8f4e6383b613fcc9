"""The daily retailer's results: a folder for each date.

A result is saved before its prices are published, and marked as unfinished until its report is
drawn. So a retailer that is killed at any point keeps the result of every final that it published,
and at its next start drops those that it did not.
"""

import contextlib
import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import structlog

from retailer_agent.result import FINAL_FILE, LATENCIES_FILE, RESULT_FILE, Record, load_record
from retailer_agent.service.stored_state import day_of
from shared.errors import InputError, StorageError
from shared.horizon import Horizon
from shared.protocol.messages import Final, encode
from shared.storage.files import write_atomically

log = structlog.get_logger()

_UNFINISHED = ".unfinished"


@dataclass(frozen=True)
class DayResults:
    """`write` saves a record with its report. No failure here stops the prices."""

    out: Path
    write: Callable[[Path, Record], object]

    def folder(self, horizon: Horizon) -> Path:
        return self.out / day_of(horizon).isoformat()

    def prepare(self) -> None:
        try:
            self.out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            log.error(f"{self.out}: cannot hold results: {error.strerror}; change --out")

    def begin(self, record: Record) -> None:
        folder = self.folder(record.result.horizon)
        with contextlib.suppress(StorageError):  # `finish` tries again, and says what is wrong
            write_atomically(folder / _UNFINISHED, b"")
            record.save(folder)

    def finish(self, record: Record) -> None:
        folder = self.folder(record.result.horizon)
        try:
            self.write(folder, record)
        except StorageError as error:
            log.error(f"{error}; the prices are stored and published all the same")
        except Exception:
            log.exception("the results could not be written; the prices stand")
        else:
            _remove(folder, _UNFINISHED)

    def drop(self, horizon: Horizon) -> None:
        _remove(self.folder(horizon), RESULT_FILE, LATENCIES_FILE, _UNFINISHED)

    def save_final(self, final: Final) -> None:
        try:
            write_atomically(self.folder(final.horizon) / FINAL_FILE, encode(final) + b"\n")
        except StorageError as error:
            log.error(str(error))

    def recover(self, final_for: Callable[[dt.date], Final | None]) -> None:
        """Finish or drop what a killed retailer left."""
        for mark in sorted(self.out.glob(f"*/{_UNFINISHED}")):
            try:
                record = load_record(mark.parent)
            except InputError:
                _remove(mark.parent, _UNFINISHED)
                continue
            result = record.result
            final = final_for(day_of(result.horizon))
            # The state keeps only the last few days; an older one has its file.
            is_old = final is None and (mark.parent / FINAL_FILE).exists()
            if is_old or (final is not None and final.negotiation == result.negotiation):
                log.info("finishing the results of an earlier start", day=mark.parent.name)
                self.finish(record)
            else:
                self.drop(result.horizon)


def _remove(folder: Path, *names: str) -> None:
    for name in names:
        with contextlib.suppress(OSError):
            (folder / name).unlink()
