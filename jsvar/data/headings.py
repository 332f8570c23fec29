"""What the heading of a column, or the label of a row, says about what follows it."""

import re

from jsvar.data.grid import Cell
from jsvar.data.spellings import plain

YEAR = {"year", "years", "yr", "jahr", "annee", "ano", "anno", "jaar"}
QUARTER = {"quarter", "quarters", "qtr", "q", "quartal", "trimestre"}
MONTH = {"month", "months", "mon", "mth", "m", "monat", "mois", "mes", "mese", "maand"}
DAY = {"day", "d", "tag", "jour", "dia"}
_DATE = {"date", "dates", "datum", "fecha", "time", "period", "periods", "periode", "periodo"}
_DATE |= {"obs", "t", "zeit", "zeitraum", "datetime", "timestamp", "week", "yq", "ym"}
_DATE |= (YEAR | QUARTER | MONTH | DAY) - {"q", "m", "d"}
_OBSERVED = {"observation", "reference", "ref", "of"}
_PUBLICATION = re.compile(
    r"releas|vintage|updat|realtime|real time|publi|revis|as ?of\b|download|retriev|issued|extract"
)
_NAMES = re.compile(
    r"\b(series?|variables?|names?|ids?|\w*codes?|iso|cdid|mnemonic|ticker|key|title|description"
    r"|indicators?|items?|measure|subject|country|geo|area|region)\b"
)
_ABOUT = re.compile(
    r"\b((pre)?units?|uom|einheit|unite|unidad|multiplier|mult|scale|scalar|magnitude|decimals"
    r"|freq|frequency|source|quelle|notes?|comments?|contact|format|type|base|currency"
    r"|seasonal\w*|adj\w*|transform\w*|tcodes?|factors)\b"
)
_FLAG = re.compile(
    r"\b(flags?|status|conf|symbol|(foot)?notes?|comments?|remarks?|terminated|obs (?!value))"
)
_UNIT = re.compile(
    r"%|= ?100|\b(percent\w*|per cent|pct|(m|b|tr)illions?|thousands?|bn|mn|mio|mrd|bil|mil)\b"
    r"|^(index|level|ratio|number|persons|points|units?|dollars|euros|n?sa|saar)$"
    r"|^(monthly|quarterly|annual|(not )?seasonally adjusted)$"
)


def words(cell: Cell) -> list[str]:
    """The words of a heading, be it "ref_date", "RefDate" or "Ref. date"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(cell)[:100])
    return re.findall(r"[^\W\d_]+", plain(spaced))


def says_date(cell: Cell) -> bool:
    found = words(cell)
    return len(found) <= 5 and any(
        word in _DATE or (word.endswith("date") and word != "update") for word in found
    )


def says_only_date(cell: Cell) -> bool:
    """True of "date" and "TIME_PERIOD", but not of "settlement date"."""
    return says_date(cell) and set(words(cell)) <= _DATE | _OBSERVED


def says_publication(cell: Cell) -> bool:
    return bool(_PUBLICATION.search(" ".join(words(cell))))


def says_names(cell: Cell) -> bool:
    return bool(_NAMES.search(" ".join(words(cell))))


def says_metadata(cell: Cell) -> bool:
    """Whether it announces facts about series, such as their units, and not their names."""
    return says_publication(cell) or bool(_ABOUT.search(" ".join(words(cell))))


def says_flags(cell: Cell) -> bool:
    return bool(_FLAG.search(" ".join(words(cell))))


def says_values(cell: Cell) -> bool:
    return "".join(words(cell)) in {"obsvalue", "value", "values", "observationvalue"}


def says_codes(cell: Cell) -> bool:
    return bool(re.match(r"transform|t ?code", " ".join(words(cell))))


def is_unit(cell: Cell) -> bool:
    """Whether it reads like "Percent" or "Billions of dollars", unlike "GDP, billions"."""
    text = plain(str(cell)[:100]).strip("()[] ")
    return bool(_UNIT.match(text) or (len(text.split()) <= 2 and re.search("= ?100", text)))
