"""`python -m mendcast` is the `mendcast` command."""

import sys

from proxy.cli.main import main

sys.exit(main())
