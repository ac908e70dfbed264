"""`python -m whaletrials` is the `whaletrials` command."""

import sys

from whaletrials.cli import main

if __name__ == "__main__":
    sys.exit(main())
