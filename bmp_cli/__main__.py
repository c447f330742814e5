"""Makes `python -m bmp_cli` the same as `bmp`."""

import sys

from bmp_cli.cli import main

if __name__ == "__main__":
    sys.exit(main())
