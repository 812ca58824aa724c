import sys

from nsptgen.analysis.cli import main

if __name__ == "__main__":
    sys.exit(main())
