"""Copied into each FMU, where the binary runs it. It must work in any Python, with or without cosim."""

import struct
import sys

if __name__ == "__main__":
    del sys.path[0]  # the FMU's own folder, whose files are not modules
    try:
        from cosim.hosts.fmi.child import main
    except Exception as error:
        message = ("cosim cannot be imported: " + repr(error)).encode()
        sys.stdout.buffer.write(struct.pack("<II", 1, len(message)) + message)
        sys.stdout.flush()
        sys.stdin.buffer.read()
    else:
        main()
