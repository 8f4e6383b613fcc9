"""What a user can say about a file that the file leaves open, and what the reader says back."""

import json
import shlex
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Literal

import msgspec

from shared.errors import InputError

Kind = Literal["readings", "prices", "sessions"]
DateOrder = Literal["dmy", "mdy"]


class ReadOptions(msgspec.Struct, frozen=True, kw_only=True):
    """Each field is an option of `inspect` and a key of a scenario's data tables."""

    column: str | None = None
    time_column: str | None = None
    header_row: Annotated[int, msgspec.Meta(ge=0)] | None = None
    blank: Literal["gap", "zero", "previous"] | None = None
    unit: str | None = None
    date_order: DateOrder | None = None
    stamps: Literal["start", "end"] | None = None
    values: Literal["interval", "cumulative"] | None = None
    decimal: Literal["point", "comma"] | None = None
    file_timezone: str | None = None
    sheet: str | None = None
    encoding: str | None = None


class OpenQuestions(InputError):
    """A file cannot be read until its user gives the options that the message names."""


@dataclass
class Request:
    """One file being read. `spelling` is how its reader's user writes an option."""

    path: Path
    options: ReadOptions = field(default_factory=ReadOptions)
    kind: Kind | None = None
    spelling: str = "--{flag} {word}"
    timezone: str = "UTC"  # of the days asked for
    understood: list[str] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)
    questions: list[str] = field(default_factory=list)

    def option(self, key: str, value: str | int) -> str:
        return self.spelling.format(
            key=key,
            flag=key.replace("_", "-"),
            word=shlex.quote(str(value)),
            literal=json.dumps(value, ensure_ascii=False),
        )

    def error(self, message: str) -> InputError:
        return InputError(f"{self.path}: {message}")

    def understand(self, fact: str) -> None:
        if fact not in self.understood:
            self.understood.append(fact)

    def assume(self, guess: str) -> None:
        if guess not in self.assumed:
            self.assumed.append(guess)

    def ask(self, question: str) -> None:
        """The caller goes on with any answer, so that the later questions come to light too."""
        if question not in self.questions:
            self.questions.append(question)

    def open_questions(self) -> OpenQuestions:
        if len(self.questions) == 1:
            return OpenQuestions(f"{self.path}: {self.questions[0]}")
        lines = "".join(f"\n- {question}" for question in self.questions)
        return OpenQuestions(f"{self.path}: leaves {len(self.questions)} things open:{lines}")
