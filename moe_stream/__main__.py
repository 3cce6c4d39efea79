"""`python -m moe_stream`."""

from moe_stream.cli import main

if __name__ == "__main__":
    main(prog_name="moe-stream")
