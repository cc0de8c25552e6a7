"""`python -m gridhue`."""

import sys

from gridhue.cli import main

sys.exit(main())
