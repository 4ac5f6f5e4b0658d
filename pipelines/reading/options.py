"""The options that settle what a file leaves open."""

import codecs
from dataclasses import dataclass

from paircal.models.errors import InputError

DELIMITER_WORDS = {
    "comma": ",",
    "semicolon": ";",
    "tab": "\t",
    "\\t": "\t",
    "pipe": "|",
    "space": " ",
}
DECIMAL_WORDS = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}
_KINDS = {
    "sheet": (str, int),
    "encoding": (str,),
    "delimiter": (str,),
    "decimal": (str,),
    "header_row": (int,),
}


@dataclass(frozen=True)
class ReadOptions:
    """How to read a file. Whatever is left out is worked out from the file.

    Attributes
    ----------
    sheet : str or int, optional
        A workbook's sheet or an .RData file's object, by name or by position from 1.
    encoding : str, optional
        The text encoding, such as ``cp1250``.
    delimiter : str, optional
        One character, or ``comma``, ``semicolon``, ``tab``, ``pipe`` or ``space``.
    decimal : str, optional
        ``.`` or ``,`` (also ``point`` or ``comma``).
    header_row : int, optional
        The row that holds the column names, counted from 1.
    missing : tuple of str
        Further codes for a missing value, such as ``-99``. They apply to every column read.
    """

    sheet: str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    missing: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name, kinds in _KINDS.items():
            if not isinstance(value := getattr(self, name), (*kinds, type(None))):
                raise InputError(f"--{name.replace('_', '-')} cannot be {value!r}.")
        if self.encoding is not None:
            try:
                "a".encode(codecs.lookup(self.encoding).name)
            except (LookupError, ValueError):
                raise InputError(
                    f"--encoding '{self.encoding}' is not a known text encoding. "
                    "Examples are utf-8, utf-16, cp1252 and cp1251."
                ) from None
        if self.delimiter is not None:
            delimiter = DELIMITER_WORDS.get(self.delimiter.lower(), self.delimiter)
            if len(delimiter) != 1 or delimiter in '"\r\n' or delimiter.isalnum():
                raise InputError(
                    f"--delimiter '{self.delimiter}' cannot separate columns. "
                    "Give one character, or comma, semicolon, tab, pipe or space."
                )
            object.__setattr__(self, "delimiter", delimiter)
        if self.decimal is not None:
            if self.decimal.lower() not in DECIMAL_WORDS:
                raise InputError(f"--decimal must be point or comma, not '{self.decimal}'.")
            object.__setattr__(self, "decimal", DECIMAL_WORDS[self.decimal.lower()])
        if self.header_row is not None and self.header_row < 1:
            raise InputError(f"--header-row counts from 1, so it cannot be {self.header_row}.")
        # From Python, missing="-99" would otherwise mean the three codes "-", "9" and "9".
        codes = [self.missing] if isinstance(self.missing, str | int | float) else self.missing
        object.__setattr__(self, "missing", tuple(str(code).strip() for code in codes))
