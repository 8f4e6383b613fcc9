"""Units as people write them, and what turns each into kWh, kW or a price per kWh."""

import functools
import re
from typing import Literal, NamedTuple

from experiments.readers.cells import words


class Unit(NamedTuple):
    measure: Literal["energy", "power", "price", "other"]
    scale: float = 1.0
    name: str = ""
    currency: str = ""


_CODES = "eur gbp usd aud nzd cad chf nok sek dkk pln czk huf ron bgn jpy cny inr brl zar krw"
_CURRENCIES = {code: code.upper() for code in _CODES.split()} | {
    "euro": "EUR",
    "euros": "EUR",
    "€": "EUR",
    "£": "GBP",
    "$": "$",
    "dollar": "$",
    "dollars": "$",
    "pounds": "GBP",
    "kr": "kr",
    "zl": "PLN",
    "kc": "CZK",
}
_HUNDREDTHS = {"p": "GBP", "pence": "GBP", "ct": "EUR", "snt": "EUR", "rp": "CHF", "ore": "kr"}
_HUNDREDTHS |= dict.fromkeys(["c", "cent", "cents", "¢"], "") | {"eurocent": "EUR"}
_PREFIXES = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_SPELLED_OUT = (
    ("kilo ?", "k"),
    ("mega ?", "m"),
    ("watts?", "w"),
    (r"w[ -]?hours?|w[ .·-]?hr?\b", "wh"),
    (r"\b([kmg]) (wh?)\b", r"\1\2"),
)
_ENERGY = re.compile(r"([km])wh|\b(g?)wh\b")
_POWER = re.compile(r"\b([km])w\b|(?:^|[(\[ ])w ?(?:$|[)\]])")
_OTHER = re.compile(r"\b[km]?va(?:rh?|h)?\b|\bm3\b|%|°|\bhz\b|\btherms?\b|[(\[](?:v|a|p|kg)[)\]]")


@functools.lru_cache(maxsize=2**12)
def find_unit(text: str) -> Unit | None:
    """The unit named anywhere in a header, a title or a cell."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=Wh?\b|[kKM]W)|_", " ", words.clean(text)).lower()
    for spelled, short in _SPELLED_OUT:
        spaced = re.sub(spelled, short, spaced)
    money = _money(text, spaced)
    if energy := _ENERGY.search(spaced):
        prefix = energy[1] or energy[2]
        name = _symbol(prefix) + "Wh"
        per_energy = re.search(r"(?:/|\bper) ?$", spaced[: energy.start()])
        if money or text in words.PRICE:
            word, currency, worth = money or ("", "", 1.0)
            return Unit("price", worth / _PREFIXES[prefix], f"{word}/{name}", currency)
        if per_energy or re.search(r"\bper (?:mega|kilo|[km] ?wh)", words.fold(text)):
            return Unit("other")
        return Unit("energy", _PREFIXES[prefix], name)
    if power := _POWER.search(spaced):
        return Unit("power", _PREFIXES[power[1] or ""], _symbol(power[1] or "") + "W")
    if _OTHER.search(spaced) or (money and text not in words.PRICE):
        return Unit("other")
    return None


def find_currency(text: str) -> str:
    money = _money(text, "")
    return money[1] if money else ""


def _symbol(prefix: str) -> str:
    return prefix if prefix == "k" else prefix.upper()


def _money(text: str, spaced: str) -> tuple[str, str, float] | None:
    """The money that a text names: its word, its currency, and what it is worth in that."""
    tokens = [*words.fold(text).split(), *re.findall("[€£$¢]", text)]
    currency = next((_CURRENCIES[token] for token in tokens if token in _CURRENCIES), "")
    for token in tokens:
        # A lone letter is money only in a place such as "p/kWh" or "c€/kWh".
        in_place = token == "¢" or re.search(
            rf"\b{re.escape(token)}€? ?(?:/|per )? ?[km]wh", spaced
        )
        is_letter = len(token) == 1 and not (in_place and re.search("/|per|pri", spaced))
        if token in _HUNDREDTHS and not is_letter:
            return token, currency or _HUNDREDTHS[token], 0.01
    return (currency, currency, 1.0) if currency else None
