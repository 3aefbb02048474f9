"""``python -m tivac_pm`` is the ``tivac`` command."""

import sys

from tivac_pm.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
