"""The same as `nsptgen demo`: python examples/demo.py FOLDER"""

import sys

from nsptgen.demo import main

if __name__ == "__main__":
    sys.exit(main(prog="python examples/demo.py"))
