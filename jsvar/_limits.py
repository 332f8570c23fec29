"""The largest sizes that a user may ask for. All are far above real use.

A size over its limit is a slip of the keyboard, and is refused before anything is allocated.
Within the limits, `require_memory` refuses what would not fit on the machine at hand.
"""

from jsvar._checks import whole_number
from jsvar.errors import ResourceError

DATA_BYTES = 100_000_000
UNPACKED_BYTES = 500_000_000  # of a workbook, which is a zip archive
CELLS = 10_000_000
STUDY_BYTES = 1_000_000
STUDY_VARIABLES = 200
STUDY_LAGS = 120
STUDY_HORIZON = 1000
IDENTIFICATIONS = 50

LAGS = 2000
HORIZON = 100_000  # of an output: responses, variance shares and forecasts
RESTRICTED_HORIZON = 5000  # of a restriction, which every candidate must compute
DRAWS = 1_000_000_000
WARMUP = 1_000_000
CHAINS = 1000
REPETITIONS = 100_000  # of anything that loops on the host: rounds, starts and permutations


def require_at_most(count: int, limit: int, what: str, remedy: str) -> None:
    if count > limit:
        raise ResourceError(f"{what}: {count:,} is over the limit of {limit:,}. {remedy}")


def size(value: object, what: str, limit: int, minimum: int = 0) -> int:
    """An argument that is a whole number from `minimum` to `limit`."""
    count = whole_number(value, what, minimum)
    require_at_most(count, limit, what, "Use a smaller one.")
    return count
