"""One line of an edge list: its fields and its weight. Errors are `ValueError`s for the user."""

import csv
import math
import re

#: Stands for any run of spaces and tabs.
BLANKS = " "

# A name may begin with a percent-encoded byte, as %C3%81 does.
COMMENT_START = r"#|//\s|%(?![0-9A-Fa-f]{2})"
_COMMENT = re.compile(rf'\s*"?(?:{COMMENT_START})').match
_BLANK_SEPARATED = re.compile(r'"([^"]*)"(?![^ \t])|(#.*)|(\{.*\}|[^ \t]+)')
_NUMBER = re.compile(r"[+-]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][+-]?[0-9]+)?").fullmatch
_THOUSANDS_OR_DECIMAL = re.compile(r"[1-9][0-9]{0,2},[0-9]{3}").fullmatch
_NETWORKX_WEIGHT = re.compile(r"'weight': ([^,}]+)").search


def has_data(line: str) -> bool:
    return bool(line.strip(" \t\r,;\x1a")) and not _COMMENT(line)


def fields_of(line: str, delimiter: str) -> list[str]:
    """Without their quotes and padding, and without empty ones at the end."""
    if delimiter == BLANKS:
        found = _BLANK_SEPARATED.findall(line.strip())
        fields = [quoted or plain for quoted, comment, plain in found if not comment]
    else:
        fields = [field.strip() for field in _split(line, delimiter)]
    while fields and not fields[-1]:
        fields.pop()
    if "\t" in line and any("\t" in field for field in fields):
        raise ValueError("a field holds a tab, which separates the columns of the output")
    return fields


def _split(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        try:
            return next(
                csv.reader(
                    [line.strip(" \r")], delimiter=delimiter, skipinitialspace=True, strict=True
                )
            )
        except csv.Error as error:
            # Tab-separated files seldom quote, so there a stray quote is part of a name.
            if delimiter != "\t":
                raise ValueError(f"its quotes do not match ({error})") from None
    return line.split(delimiter)


def is_number(text: str) -> bool:
    return bool(_NUMBER(text))


def weight_of(text: str) -> float:
    if text.startswith("{"):
        text = found[1] if (found := _NETWORKX_WEIGHT(text)) else "1"
    if _THOUSANDS_OR_DECIMAL(text):
        raise ValueError(f"the comma in the weight {text!r} may mark decimals or thousands")
    if not is_number(text):
        raise ValueError(f"the weight {text[:40]!r} is not a number (--unweighted ignores it)")
    weight = float(text.replace(",", "."))
    if not 0 <= weight < math.inf:
        raise ValueError(f"the weight {text} must be finite and not negative")
    return weight
