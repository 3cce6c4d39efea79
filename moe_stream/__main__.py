"""Where the command starts, as `moe-stream` or as `python -m moe_stream`."""

import signal
import sys
from types import FrameType


def main() -> None:
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _interrupt_quietly)
    from moe_stream import cli

    cli.main(prog_name="moe-stream")


def _interrupt_quietly(number: int, frame: FrameType | None) -> None:
    """Ctrl-C prints no traceback, wherever it strikes.

    Click catches it only while a command runs. During an import it may also come out as another error.
    """
    sys.excepthook = lambda *_: None
    sys.unraisablehook = lambda _: None
    raise KeyboardInterrupt


if __name__ == "__main__":
    main()
