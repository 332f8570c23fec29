"""The largest sizes that a user may ask for. All are far above real use.

A size over its limit is a slip of the keyboard, and is refused before anything is allocated.
Within the limits, `require_memory` refuses what would not fit on the machine at hand.
docs/limits.md states them all.
"""

from jsvar._checks import whole_number
from jsvar.errors import ResourceError

DATA_BYTES = 100_000_000  # of a file, and of what it unpacks to
UNPACKED_BYTES = 500_000_000  # of a workbook or Parquet file, which is mostly markup
ARCHIVE_FILES = 1000
CELLS = 10_000_000
STUDY_BYTES = 1_000_000
STUDY_KEY_PARTS = 20  # of a dotted key, which takes quadratic time to parse
FORMULA_PARTS = 300  # names, numbers and signs
STUDY_VARIABLES = 200
STUDY_LAGS = 120
STUDY_HORIZON = 1000
IDENTIFICATIONS = 50

VARIABLES = 10_000
LAGS = 2000
HORIZON = 100_000  # of an output: responses, variance shares and forecasts
RESTRICTED_HORIZON = 5000  # of a restriction, which every candidate must compute
DRAWS = 1_000_000_000
WARMUP = 1_000_000
CHAINS = 1000
STARTS = 1000  # of an optimiser
ROUNDS = 1000  # of adaptation
ROTATIONS = 2**24 - 1  # tried for one reduced form
PERMUTATIONS = 1_000_000
PROCESSES = 100_000


def require_at_most(count: int, limit: int, what: str, remedy: str) -> None:
    if count > limit:
        number = f"{count:,}" if count < 10**21 else "a number of more than 21 digits"
        raise ResourceError(f"{what}: {number} is over the limit of {limit:,}. {remedy}")


def size(value: object, what: str, limit: int, minimum: int = 0) -> int:
    """An argument that is a whole number from `minimum` to `limit`."""
    count = whole_number(value, what, minimum)
    require_at_most(count, limit, what, "Use a smaller one: this would exhaust memory or time.")
    return count
