import sys

from nsptgen.runtime.cli import main

if __name__ == "__main__":
    sys.exit(main())
