"""Units as people write them, and what turns each into kWh, kW or a price per kWh."""

import functools
import re
from typing import Literal, NamedTuple

from experiments.readers.cells import words


class Unit(NamedTuple):
    """An `other` unit has a name only if it is one of gas, water, heat or reactive energy."""

    measure: Literal["energy", "power", "price", "money", "other"]
    scale: float = 1.0
    name: str = ""
    currency: str = ""

    @property
    def is_read(self) -> bool:
        return self.measure in ("energy", "power", "price")

    @property
    def is_foreign(self) -> bool:
        return self.measure == "other" and bool(self.name)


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
    "¥": "JPY",
    "円": "JPY",
    "yen": "JPY",
    "₹": "INR",
    "₩": "KRW",
    "kr": "kr",
    "zl": "PLN",
    "kc": "CZK",
}
_ANY_CODE = re.compile(r"\b[A-Z]{3}(?=/[kKM]W[hH])")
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
_NOT_ELECTRICITY = re.compile(
    r"\b(?:[km]va(?:rh?|h)?|var?h|[sn]?m\^?3|smc|[chm]cf|ft3|cu ?ft|cubic \w+|therms?|thm|[gm]j"
    r"|(?:mm)?btu|dth|[gm]cal|mtq|k?gal|gallons?|lit(?:er|re)s?)\b|[(\[](?:k?l|mc|cf)[)\]]"
)
_OTHER = re.compile(r"\bvar?\b|%|°|\bhz\b|[(\[](?:v|a|p|kg)[)\]]")


@functools.lru_cache(maxsize=2**12)
def find_unit(text: str) -> Unit | None:
    """The unit named anywhere in a header, a title or a cell."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=Wh?\b|[kKM]W|M3)|_", " ", words.clean(text)).lower()
    for spelled, short in _SPELLED_OUT:
        spaced = re.sub(spelled, short, spaced)
    money = _money(text, spaced)
    if energy := _ENERGY.search(spaced):
        prefix = energy[1] or energy[2]
        name = _symbol(prefix) + "Wh"
        per_energy = re.search(r"(?:/|\bper) ?$", spaced[: energy.start()])
        if money or (text in words.PRICE and (per_energy or text not in words.VOLUME)):
            word, currency, worth = money or ("", "", 1.0)
            return Unit("price", worth / _PREFIXES[prefix], f"{word}/{name}", currency)
        # "Consumption/kWh" is how some write a quantity and its unit.
        quantity = spaced[: energy.start()].strip(" /")
        if " " not in quantity and (quantity in words.USE or quantity in words.FROM_GRID):
            per_energy = per_energy if quantity in words.COST else None
        if per_energy or re.search(r"\bper (?:mega|kilo|[km] ?wh)", words.fold(text)):
            return Unit("other")
        return Unit("energy", _PREFIXES[prefix], name)
    # "EUR/MW" is a slip for a price, and no power.
    if (power := _POWER.search(spaced)) and not (money and "/" in spaced[: power.start()]):
        return Unit("power", _PREFIXES[power[1] or ""], _symbol(power[1] or "") + "W")
    if foreign := _NOT_ELECTRICITY.search(spaced):
        return Unit("other", name=foreign[0].strip("()[]"))
    if _OTHER.search(spaced):
        return Unit("other")
    return Unit("money") if money and text not in words.PRICE else None


def find_currency(text: str) -> str:
    money = _money(text, "")
    return money[1] if money else ""


def _symbol(prefix: str) -> str:
    return prefix if prefix == "k" else prefix.upper()


def _money(text: str, spaced: str) -> tuple[str, str, float] | None:
    """The money that a text names: its word, its currency, and what it is worth in that."""
    # The "Kr" of "Kr.sand" is no currency, but that of "kr./kWh" is.
    tokens = [
        *words.fold(re.sub(r"\b[A-Z][a-z]\.(?=[a-z]{2})", "", text)).split(),
        *re.findall("[€£$¢¥円₹₩]", text),
    ]
    code = None if text in words.CARBON else _ANY_CODE.search(text)
    currency = next((_CURRENCIES[t] for t in tokens if t in _CURRENCIES), code[0] if code else "")
    for token in tokens:
        # A lone letter is money only in a place such as "p/kWh" or "c€/kWh".
        in_place = token == "¢" or re.search(
            rf"\b{re.escape(token)}€? ?(?:/|per )? ?[km]wh", spaced
        )
        is_letter = len(token) == 1 and not (in_place and re.search("/|per|pri", spaced))
        if token in _HUNDREDTHS and not is_letter:
            return token, currency or _HUNDREDTHS[token], 0.01
    return (currency, currency, 1.0) if currency else None
