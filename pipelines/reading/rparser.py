"""Parse an R file with rdata, and say what to do when it holds something that rdata cannot read."""

from pathlib import Path
from typing import Any

from paircal.models.support.errors import InputError
from paircal.pipelines.reading.files import optional_reader, private_parts, unpacked_blocks

# R's unbound value and base namespace. Like NULL they have no contents, and no column holds one.
_MARKERS = (b"\0\0\0\xfc", b"\0\0\0\xfa")
_NULL = b"\0\0\0\xfe"


def _parse_past_markers(rdata: Any, data: bytes) -> Any:
    """Parse a workspace with a fit such as glm's, whose functions hold markers new to rdata."""
    from rdata.parser._xdr import ParserXDR

    parser: Any = ParserXDR(
        memoryview(data)[data.index(b"X\n") + 2 :],
        expand_altrep=True,
        altrep_constructor_dict=rdata.parser.DEFAULT_ALTREP_MAP,
    )
    parse_object, file = parser.parse_R_object, parser.file

    def parse_marker_as_null(*arguments: Any, **keywords: Any) -> Any:
        start = file.tell()
        if file.read(4) in _MARKERS:
            file.seek(start)
            file.write(_NULL)
        file.seek(start)
        return parse_object(*arguments, **keywords)

    parser.parse_R_object = parse_marker_as_null
    parsed = parser.parse_all()
    parser.check_complete()
    return parsed


def parse_r(path: Path) -> Any:
    """Parse an .rds or .RData file into rdata's tree of objects."""
    rdata = optional_reader("rdata", path)
    # Measure first: joining the blocks would spend the memory before the limit is met.
    for _ in unpacked_blocks(path):
        pass
    data = b"".join(unpacked_blocks(path))
    if data.startswith((b"A", b"RDA")):
        data = data.replace(b"\r\n", b"\n")
    try:
        try:
            return rdata.parser.parse_data(data)
        except ValueError:
            with private_parts("rdata"):
                return _parse_past_markers(rdata, data)
    except InputError:
        raise
    except (ValueError, KeyError, NotImplementedError, RecursionError) as error:
        raise InputError(
            f"{path.name} holds an R object that paircal cannot read, such as a model fit. In R, "
            'save the data frame by itself, with saveRDS(trial, "trial.rds").'
        ) from error
