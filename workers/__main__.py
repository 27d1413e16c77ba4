"""`python -m workers` is `cotree`."""

import sys

from workers.cli import main

sys.exit(main())
