"""Whether a price already has VAT in it. The tariff adds VAT, so it would be paid twice."""

import re

_VAT = r"(?:vat|moms|mva|alv|mwst|ust|btw|mehrwertsteuer|umsatzsteuer|merverdiavgift|arvonlisävero\w*)"
_RATE = r"(?<!\d)(\d\d?(?:[.,]\d\d?)?) ?%"
_EXCL = r"e[xk]s?[ck]l"
_WITHOUT = (
    rf"(?:ex|{_EXCL}\w*|eks|without|before|net of|not incl\w*|utan|uten|uden|ohne|zzgl|zuzüglich|zonder"
    r"|ilman|ei(?: sis\w*)?)"
)
_WITH = r"(?:in[ck]l?\w*|with|m|med|mit|met|sis\w*)"
_INCLUDED = r"(?:included|inkluder(?:ad|a?t|et)|ingår|enthalten|inbegrepen|in[ck]l\W*$)"
# A seller's "VAT no" says nothing of the prices.
_NAMED = re.compile(rf"\b(?:{_VAT}|brutto\w*|verollinen)(?![a-z]|\W*(?:no|nr|number|reg|id|idnr)\b)")
# The three forms are "excl. taxes and VAT", "no VAT" and "VAT excluded".
_LEFT_OUT = re.compile(
    rf"\b{_WITHOUT}\W+(?:(?!{_WITH}\b)\w+\W+){{0,3}}{_VAT}\b(?! +{_INCLUDED})"
    rf"|\b(?:no|u|pre)\W+{_VAT}\b(?! +{_INCLUDED})"
    rf"|\b{_VAT}\W+(?:(?:excluded|exempt|not|free|tillkommer|ingår (?:ej|inte))\b|{_EXCL}\w*\W*$)"
)
_RATE_BESIDE = re.compile(rf"{_RATE}\W*{_VAT}|{_VAT}\W*{_RATE}")


def mentions_vat(text: str) -> bool:
    return bool(_NAMED.search(_plain(text)))


def includes_vat(text: str) -> bool:
    is_left_out = _LEFT_OUT.search(re.sub(_RATE, " ", _plain(text)))
    return mentions_vat(text) and not is_left_out and vat_rate(text) != 0


def vat_rate(text: str) -> float | None:
    """0.25 for "incl. 25 % VAT"."""
    rate = _RATE_BESIDE.search(_plain(text))
    return float((rate[1] or rate[2]).replace(",", ".")) / 100 if rate else None


def _plain(text: str) -> str:
    return re.sub(r"_|(?<=[a-z]{2})(?=VAT|Vat|Moms|Incl|Excl|Inkl|Exkl)", " ", text[:300]).lower()
