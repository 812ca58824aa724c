import sys

from nsptgen.codegen.cli import main

if __name__ == "__main__":
    sys.exit(main())
