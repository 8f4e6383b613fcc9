"""What is likely in a time zone's part of the world, for examples and first guesses."""

# The first entry that has the start of a zone's name counts.
_CURRENCIES = {
    "GBP": "Europe/London",
    "CHF": "Europe/Zurich",
    "NOK": "Europe/Oslo",
    "SEK": "Europe/Stockholm",
    "DKK": "Europe/Copenhagen",
    "PLN": "Europe/Warsaw",
    "CZK": "Europe/Prague",
    "HUF": "Europe/Budapest",
    "RON": "Europe/Bucharest",
    "EUR": "Europe/",
    "AUD": "Australia/",
    "NZD": "Pacific/Auckland",
    "CAD": "America/Toronto America/Vancouver America/Edmonton America/Winnipeg America/Halifax",
    "BRL": "America/Sao_Paulo",
    "JPY": "Asia/Tokyo",
    "KRW": "Asia/Seoul",
    "CNY": "Asia/Shanghai",
    "INR": "Asia/Kolkata",
    "ZAR": "Africa/Johannesburg",
}
_CODE_PAGES = {
    "cp932": "Asia/Tokyo",
    "cp949": "Asia/Seoul",
    "gbk": "Asia/Shanghai",
    "big5": "Asia/Taipei Asia/Hong_Kong",
    "cp1253": "Europe/Athens",
    "cp1250": "Europe/Warsaw Europe/Prague Europe/Budapest Europe/Bratislava",
}


def likely_currency(timezone: str) -> str:
    return _look_up(_CURRENCIES, timezone) or "USD"


def likely_code_page(timezone: str) -> str:
    """For text that is neither Unicode nor western European."""
    return _look_up(_CODE_PAGES, timezone) or "cp1251"


def _look_up(table: dict[str, str], timezone: str) -> str | None:
    return next((key for key in table if timezone.startswith(tuple(table[key].split()))), None)
