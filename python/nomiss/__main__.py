"""The `nomiss` command."""

import signal
import sys

from nomiss import _native


def main() -> None:
    # Python's handler would only run once the command had ended.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    sys.exit(_native.main(["nomiss", *sys.argv[1:]]))


if __name__ == "__main__":
    main()
