"""What headings and labels say, in English, Swedish, Norwegian, Danish, Finnish, German and Dutch."""

import re
from functools import lru_cache

from edge.tables.units import words


class Terms:
    """Words for one thing. A `*` stands for the rest of a compound, and a `_` parts two words."""

    def __init__(self, terms: str) -> None:
        either = "|".join(terms.split()).replace("*", r"\w{0,30}").replace("_", " ")
        self._pattern = re.compile(rf"\b(?:{either})\b")

    def are_in(self, text: str) -> bool:
        return bool(self._pattern.search(_spaced(text)))

    def found_in(self, text: str) -> frozenset[str]:
        return frozenset(self._pattern.findall(_spaced(text)))

    def removed_from(self, text: str) -> str:
        return self._pattern.sub("", _spaced(text))


@lru_cache(maxsize=1024)
def _spaced(text: str) -> str:
    return " ".join(words(text[:300]))


_DATE = "date day datum dag dato tag päivä päivämäärä pvm"
_CLOCK = """time timestamp stamp datetime hour hours period interval mtu changed updated
    tid tidpunkt tidsstämpel tidsperiod timme klockslag kl intervall datumtid tidsintervall
    tidspunkt tidsstempel tidsrom tidsrum klokkeslett klokkeslæt klokken periode
    aika ajankohta aikaleima aikaväli ajanjakso tunti kello kellonaika klo
    zeit uhrzeit zeitpunkt zeitstempel zeitraum stunde
    moment tijd tijdstip tijdstempel uur datumtijd"""
_START = "start starts from begin från frå fra alku alkaa alkaen von ab beginn anfang van vanaf"
_END = """end ends to until stop till til slut slutt loppu loppuu päättyy päättymis saakka asti
    bis ende tot eind einde"""
_OF_READING = "mät mess ablese meet mittaus måle liefer leverans avläsnings opname reading meterreading"


def _compounds(firsts: str, lasts: str) -> str:
    return f"(?:{'|'.join(firsts.split())})(?:{'|'.join(lasts.split())})"


DATE = Terms(f"{_DATE} {_compounds(f'{_START} {_END} {_OF_READING}', _DATE)}")
CLOCK = Terms(f"{_CLOCK} {_compounds(f'{_START} {_END} {_OF_READING}', _CLOCK)}")
START = Terms(f"{_START} {_compounds(_START, f'{_DATE} {_CLOCK}')}")
END = Terms(f"{_END} {_compounds(_END, f'{_DATE} {_CLOCK}')}")
TIME_FILLERS = Terms(
    """utc gmt local lokal lokale svensk norsk dansk suomen normaltid dk delivery last at of and och og und en
    ja nl lokalzeit ortszeit lokaltid unix epoch s ms iso reading measurement opname"""
)
TOTAL = Terms("sum summa summe som total totalt totaal gesamt* yhteensä i_alt")
STATISTIC = Terms(
    """min max maks mean average medel medelvärde snitt gjennomsnitt gennemsnit keskiarvo mittelwert
    durchschnitt gemiddelde"""
)
UNIT = Terms(
    """unit enhet mätenhet måleenhet enhed måleenhed einheit maßeinheit eenheid yksikkö* mittayksikkö
    currency valuta valuutta währung"""
)
AMOUNT = Terms(
    """value amount quantity volume volum volym *värde *verdi *værdi mängd mengde mængde kvantitet kvantum
    määrä arvo *wert menge *waarde hoeveelheid"""
)
IDENTITY = Terms(
    """id ean gsrn *nummer nr tunnus *punkt *punktid anläggning* mittauspiste* käyttöpaik* zähler meter
    register tariff? tarief telwerk obis"""
)
QUALITY = Terms("quality *status kvalitet laatu qualität kwaliteit note comment kommentar")

BOUGHT = Terms(
    """import* offtake bought purchased from_grid köpt inköp* uttag* kjøpt uttak købt osto* ostettu verkosta
    *bezug *afname levering geleverd 1_8_[0-4] 1_29_0"""
)
USED = Terms(
    """cons consum* usage used electricity *förbruk* *användning *forbruk* *forbrug* *kulutus* *verbrauch*
    *verbruik* elektriciteit stroom"""
)
SOLD = Terms(
    """export* eksport* inject* return* sold feed_in to_grid produced *produ[ck]tion *produksjon
    *productie generated generation
    såld* inmat* solgt innmat* leveret_til *tuotanto* myynti myyty verkkoon *einspeis* *erzeug*
    terug* opwek* 2_8_[0-4] 2_29_0"""
)
NOT_ELECTRICITY = Terms(
    """gas gass gasverb* kaasu* water vatten vann vand vesi wasser fjärrvärme fjernvarme kaukolämpö fernwärme
    rea[ck]tiv* reactie[fv]* blind* lois* kvarh? m3"""
)
HEAT_OF_GAS = Terms("calori* brennwert")
_TIMES_OF_USE = """day night low high normal peak off offpeak dag natt nat låg hög lav høy høj låglast höglast
    päivä yö tag nacht ht nt hochtarif niedertarif dal piek normaal laag hoog"""
_OF_REGISTER = "tariff? tarief sähkö strom verbruik verbrauch förbrukning forbruk forbrug"
REGISTER = Terms(
    rf"""{_TIMES_OF_USE} t[1-4] l[1-3] 1_8_[1-4]
    (?:tariff?|tarief|tariffi|register|telwerk|electricity)_?[1-4]
    {_compounds(_TIMES_OF_USE, _OF_REGISTER)}"""
)
HIGH = Terms("high hög høy høj hoog peak piek")
COUNTER = Terms(
    """counter cumulative register ställning mätarställning målerstand *zählerstand meterstand*
    tellerstand stand mittarilukema"""
)

SPOT = Terms("spot* elspot* day_ahead")
SECOND_CHOICE = Terms("intraday direct production produktion export anrainer neighbou?r*")

_COUNTRIES = {
    "de": "germany deutschland tyskland saksa duitsland",
    "lu": "luxembourg luxemburg",
    "dk": "denmark dänemark danmark tanska denemarken",
    "se": "sweden schweden sverige ruotsi zweden",
    "no": "norway norwegen norge norja noorwegen",
    "fi": "finland finnland suomi",
    "nl": "netherlands niederlande nederland",
    "be": "belgium belgien belgië",
    "at": "austria österreich",
}
_AREAS = {name: code for code, names in _COUNTRIES.items() for name in names.split()} | {
    "oslo": "no1",
    "sand": "no2",  # Kr.sand
    "heim": "no3",  # Tr.heim
    "tromsø": "no4",
    "bergen": "no5",
}


def names_in(text: str) -> set[str]:
    """The words of a heading or a label, and the codes of the areas that it names: DK1 for Dänemark 1."""
    found = words(text)
    codes = [_AREAS.get(word, word) for word in found]
    numbered = {code + after for code, after in zip(codes, found[1:], strict=False) if after.isdigit()}
    return {*found, *codes, *numbered}
