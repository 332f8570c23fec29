"""`python -m jsvar`, the same as the `jsvar` command."""

import sys

from jsvar.cli import main

if __name__ == "__main__":
    sys.exit(main())
