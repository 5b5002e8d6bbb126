"""python -m trial"""

import sys

from trial.command import main

if __name__ == "__main__":
    sys.exit(main())
