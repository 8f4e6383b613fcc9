"""What a user can say about a file that the file leaves open, and what the reader says back."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import msgspec

from shared.errors import InputError

Kind = Literal["readings", "prices", "sessions"]
DateOrder = Literal["dmy", "mdy"]


class ReadOptions(msgspec.Struct, frozen=True, kw_only=True):
    """Each field is an option of `inspect` and a key of a scenario's data tables."""

    column: str | None = None
    unit: str | None = None
    date_order: DateOrder | None = None
    stamps: Literal["start", "end"] | None = None
    values: Literal["interval", "cumulative"] | None = None
    decimal: Literal["point", "comma"] | None = None
    file_timezone: str | None = None
    sheet: str | None = None
    encoding: str | None = None


@dataclass
class Request:
    """One file being read. `spelling` is how its reader's user writes an option."""

    path: Path
    options: ReadOptions = field(default_factory=ReadOptions)
    kind: Kind | None = None
    spelling: str = "--{flag} {value}"
    understood: list[str] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)

    def option(self, key: str, value: str) -> str:
        return self.spelling.format(key=key, flag=key.replace("_", "-"), value=value)

    def error(self, message: str) -> InputError:
        return InputError(f"{self.path}: {message}")

    def understand(self, fact: str) -> None:
        if fact not in self.understood:
            self.understood.append(fact)

    def assume(self, guess: str) -> None:
        if guess not in self.assumed:
            self.assumed.append(guess)
