"""``python -m radheat_dolfinx`` is the ``radheat`` command."""

import sys

from radheat_dolfinx.cli import main

sys.exit(main())
