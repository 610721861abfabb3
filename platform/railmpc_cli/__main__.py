"""`python -m railmpc_cli`."""

import sys

from railmpc_cli.main import main

sys.exit(main())
