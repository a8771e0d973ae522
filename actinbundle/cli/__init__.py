"""The command line."""

import sys

from actinbundle.installation import require_own

try:
    require_own("theory")
except ImportError as error:
    print(f"Error: {error}", file=sys.stderr)
    raise SystemExit(2) from None
