"""What the words in headers and labels mean, in the languages of the usual exports.

Patterns are matched against `fold(text)`: lower case, no accents, one space between words. In a
pattern, `_` stands for a space that may be absent.
"""

import functools
import re
import unicodedata
from collections.abc import Iterable
from typing import Literal

from shared.schema import quoted

Flow = Literal["drawn", "export", "generation", "other"]
FED_IN: tuple[Flow, ...] = ("export", "generation")

_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f\u200b-\u200f\u2060\ufeff]")
_HUMP = re.compile(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})")
_PLAIN_LETTERS = str.maketrans({"ø": "o", "æ": "ae", "ł": "l", "đ": "d"})


@functools.lru_cache(maxsize=2**14)
def clean(cell: str) -> str:
    """A cell without padding, invisible characters or a spreadsheet's marks for text."""
    text = " ".join(_INVISIBLE.sub("", unicodedata.normalize("NFKC", cell)).split())
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    return text.strip("'") if text.startswith("'") else text


@functools.lru_cache(maxsize=2**14)
def fold(text: str) -> str:
    """`SpotPriceEUR` and `spot_price (€ÜR)` alike become `spot price eur`."""
    letters = unicodedata.normalize("NFKD", _HUMP.sub(" ", text).casefold())
    plain = "".join(c for c in letters if not unicodedata.combining(c)).translate(_PLAIN_LETTERS)
    # A+ is what a meter draws and A- what it gives back, so those signs are kept.
    plain = re.sub(r"(?<![^\s(\[])([-+])a\b", r"a\1", plain)
    return " ".join(re.findall(r"[^\W_]+\+?", re.sub(r"\b([ap]|k?wh)-(?!\w)", r"\1 minus", plain)))


def listed(names: Iterable[str], most: int = 6) -> str:
    """Users' names for a message, with a count in place of a long tail."""
    names = list(names)
    shown = ", ".join(map(quoted, names[:most]))
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


class Meaning:
    """`text in meaning` is true if it has one of `words`, or one of `stems` inside a word."""

    def __init__(self, words: str, stems: str = "") -> None:
        whole = [rf"(?<!\S)(?:{'|'.join(words.split())})(?!\S)"] if words else []
        self._pattern = re.compile("|".join([*whole, *stems.split()]).replace("_", " ?"))

    def __contains__(self, text: str) -> bool:
        return any(self._pattern.search(fold(form)) for form in (text, text.lower()))


TIME = Meaning(
    "ts t dt utc mtu day dag tag jour dia data dato tid tijd aeg czas from to fra til von bis"
    " van tot start end begin period epoch",
    "time date datum zeit stamp stemp hour heure hora fecha aika unix",
)
START = Meaning(
    "from von ab van fra fran od ^de de$ desde ^da da$ inicio inizio debut alku algus anfang"
    " plug(?:ged)?_in connect"
    " connection",
    r"start begin arriv alkuaika validfrom \bplugin \bconnect",
)
END = Meaning(
    "end ends ending ended to until till til tot bis ende eind einde fin fine fim hasta slut slutt"
    " lopp he stop stopped finish finished plug(?:ged)?_out",
    r"\bend_?(?:time|date|zeit) (?:interval|period|hour)end \beind loppu sluttid disconnect"
    " depart unplug validto",
)
# Neither says "end", but the distributor and the market operator that use them mean it.
END_BY_CUSTOM = re.compile(r"horodate|settlementdate")
BOOKKEEPING = Meaning(
    "set_time", "revis updat creat publish modif export download insert issu fetch retriev"
)
# A car's stay runs from plug to plug, whatever was planned and whenever current flowed.
NOT_THE_STAY = Meaning("", r"request planned expected schedul estimat \bcharg \bidle")
DURATION = Meaning(
    "duur duree durata duracion kesto varighet varighed",
    "duration dauer laadduur (?:charg(?:e|ing)|connected|plugged_in|parking|dwell|total)_time",
)
NOT_DELIVERED = Meaning("car ev soc max green solar pv", "capacity battery request zahlerstand")
PERIOD = Meaning(
    "period periode periodo sp hour hours hr he hh hora ora heure stunde uur time timme tunti"
    " godzina hodina interval slot quarter",
    "period hourending deliveryhour",
)
ZONE = Meaning("tz time_zone times", "timezone zeitzone tijdzone fuseau")
UNIT = Meaning("units? uom eenheid einheit unite unidad unita enhet enhed yksikko")
CHANGE = Meaning("last_updated", "chang")
SESSION = Meaning("", "session plug connect transaction arrival ladevorgang laadsessie")

HOME = Meaning(
    "id uid home house household dwelling customer client kunde klant site building user account"
    " mprn mpan nmi ean cups prm pdl pod cpe esiid icp lclid dataid mrid",
    "homeid houseid householdid customerid zahlpunkt zaehlpunkt mittauspiste malepunkt"
    " metering_point meterid",
)
METER = Meaning("meter serial zahler compteur contador device sensor entity")
REMARK = Meaning(
    "note notes name",
    "comment descri omschrijving remark address adres qualit statu[st] valid estim laatu"
    " estado kvalitet metodo flag",
)
# What stands under these is a name, such as Water Street or Solar Saver, and no flow.
NAMES = Meaning("street city plan supplier provider lieferant leverancier")
CATEGORY = Meaning("kind art flow obis", "typ categor class channel kanal regist direct richt")
NO_READING = Meaning(
    "missing no_data geen_gegevens fehlt fehlend puuttuva mangler manquante? neznama"
)
_NONE_OF = re.compile(
    r"(?:no|zero|geen|kein|pas de|aucune|sin|sem|nessun|ei|ingen|intet|brak|bez) (\w+)"
)

FROM_GRID = Meaning(
    r"grid ae [ap]\+ 1\s(?:8|9|29)\s\d levering gc cl e\d inflow incoming purchased bought"
    " kopt kjop kob achat ostettu",
    r"\bimport(?!e\b|o\b) delivered offtake afname bezug preli?ev soutir pobran pobor uttag odber"
    " vetelez 買電",
)
USE = Meaning(
    "use used usage energy energie energia",
    "consum consom verbrauch verbruik forbruk forbrug kulutus tarbimi zuzyc spotreb",
)
# An energy community's accounts split what the meter drew into such parts.
SHARE = Meaning("", r"\brest(?:netz)?(?:bezug|verbrauch) anteil gemeinschaft")
POWER = Meaning("load demand", "power leistung puissance potencia vermogen effekt")
VALUE = Meaning(
    "values? volume quantity amount reading wert waarde valeur valor valore maara maengde mengde"
    " volum state",
    "messwert",
)
REGISTER = Meaning("register index counter odometer", r"cumul kumul stand(?:en)?\b")
TARIFF = Meaning(
    r"t\d l\d gc cl e\d ht nt hp hc day night dag nacht peak offpeak shoulder normal normaal dal"
    r" laag hoog low high rate phase controlled general other 1\s8\s[1-9]",
    "tarif",
)
EXPORT = Meaning(
    r"return(?:ed)? sold sell feed_in to_grid 2\s(?:8|9|29)\s\d as_k_?wh b\d out outflow outgoing"
    " [ap]_minus k?wh_minus k?wh_(?:rec|exp) (?:rec|exp)_k?wh myynti myyty sald salg solgt"
    " vente abgabe reverse grid_feed",
    "e(?:x|ks)port inje[ck] iniez imm[ei]ss einspeis ruckliefer teruglever received surplus vertid"
    " excedent oddan inn?matn?ing dodavk overschot uberschuss (?:be|vissza)taplal 売電",
)
GENERATION = Meaning(
    "gg pv solar gen yield tootmine",
    "generat generac produ[ck]t(?:ion|ie|ed) produced produks produz erzeug opwek tuotanto vyrob"
    " (?<![bv])ertrag",
)
SELF_USE = Meaning("", "autocons self_consum eigenverbrauch eigendeckung")
# Australia's names for all that a home uses, where its solar panels have a meter of their own.
GROSS = Meaning("gc cl")
OTHER_COMMODITY = Meaning(
    "gas gaz gass kaasu water(?!_heat) wasser ^(?:agua|eau|acqua)$",
    r"(?:erd|aard|natur)gas \b(?:gas|wasser|water)(?:ver|zahl|meter|for) warmemenge fernwarme"
    " district_heat fj[ae]rr?n?varme kaukolampo stadsverwarming",
)
ELECTRICITY = Meaning("el strom stroom", "^ele[ck]tri")
REACTIVE = Meaning(r"q\d", "reactiv reaktiv reattiv bierna jalov blind inductiv capacitiv apparent")
PRICE = Meaning(
    "rrp lmp lbmp spp mcp prc pun pvpc nps hind unit_rate",
    "price preis prijs prix precio preco prezzo pris hinta cena spot",
)
VOLUME = Meaning("volumes? volumen? quantity quantities turnover menge")
COST = Meaning("", "cost kosten cout importe\\b")
CARBON = Meaning("k?g lbs? t tons?", "co2 carbon emiss ghg btu")
PRICE_PART = Meaning("loss losses congestion system_energy")
DIRECTION = Meaning("direction", "richtung richting")
CODE = re.compile(r"|index(?: level \d)?|no|nr|pos|position|group|code|(?:geo|pt|.+ )id")
ASIDE = Meaning(
    "max min maximum minimum year month week weekday hour minute duration count pf lat lon"
    " latitude longitude zip version sequence row unnamed sub dst vat_rate",
    "charge[sd]?$ volt current intensity temperat humid frequen"
    " capacity postcode co2 carbon factor resolu length",
)
SUM = Meaning("all sum summe", "total totaal aggregat gesamt")
TOTAL = re.compile(r"(?:grand )?(?:total|totaal|sum|summe|gesamt|mean|average)(?: k?wh?)?")


def flow_of(text: str) -> Flow:
    """What a header or a label names. Energy that is not named otherwise is taken as drawn."""
    if text in OTHER_COMMODITY or text in REACTIVE or text in SELF_USE:
        return "other"
    if fold(text).startswith("import export"):  # net of each other
        return "drawn"
    return "export" if text in EXPORT else "generation" if text in GENERATION else "drawn"


def names_a_commodity(text: str) -> bool:
    """`Gas` or `Natural gas`, but not the name of a company that sells it."""
    return len(fold(text).removeprefix("natural ").split()) == 1 and text in OTHER_COMMODITY


def says_no_use(text: str) -> bool:
    """`No consumption`, in any language, but not `No consumption data`."""
    found = _NONE_OF.fullmatch(fold(text))
    return found is not None and found[1] in USE
