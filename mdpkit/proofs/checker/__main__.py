"""Print what a certificate proves, or fail."""

import json
import sys

from .verifying import check

if __name__ == "__main__":
    with open(sys.argv[1], encoding="utf-8") as file:
        print(*map(ascii, check(json.load(file))), sep="\n")
