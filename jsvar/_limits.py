"""The largest inputs that files may ask for. All are far above real use."""

from jsvar.errors import ResourceError

DATA_BYTES = 100_000_000
UNPACKED_BYTES = 500_000_000  # of a workbook, which is a zip archive
CELLS = 10_000_000
STUDY_BYTES = 1_000_000
VARIABLES = 200
LAGS = 120
HORIZON = 1000
DRAWS = 1_000_000_000
IDENTIFICATIONS = 50


def require_at_most(count: int, limit: int, what: str, remedy: str) -> None:
    if count > limit:
        raise ResourceError(f"{what}: {count:,} is over the limit of {limit:,}. {remedy}")
