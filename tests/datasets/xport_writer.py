"""Numeric tables in SAS's transport format (version 5), for a stand-in of the CDC's server."""

import math
import struct


def _header(name, digits="0" * 30):
    return f"HEADER RECORD*******{name:8}HEADER RECORD!!!!!!!{digits}  ".encode()


def _records(data):
    return data + b" " * (-len(data) % 80)


def _ibm(value):
    if math.isnan(value):
        return b"." + bytes(7)
    if value == 0:
        return bytes(8)
    exponent = -(-math.frexp(value)[1] // 4)
    return bytes([64 + exponent]) + int(math.ldexp(value, 56 - 4 * exponent)).to_bytes(7, "big")


def to_xport(frame):
    stamp = "01JAN09:00:00:00"
    names = b"".join(
        struct.pack(
            ">hhhh8s40s8shhh2s8shhl52s",
            1,
            0,
            8,
            i + 1,
            name.ljust(8).encode(),
            b"",
            b"",
            0,
            0,
            0,
            b"",
            b"",
            0,
            0,
            8 * i,
            b"",
        )
        for i, name in enumerate(frame)
    )
    parts = [
        _header("LIBRARY"),
        f"{'SAS     SAS     SASLIB  9.4     Linux':64}{stamp}{stamp:80}".encode(),
        _header("MEMBER", "000000000000000001600000000140"),
        _header("DSCRPTR"),
        f"{'SAS     TABLE   SASDATA 9.4     Linux':64}{stamp}{stamp:80}".encode(),
        _header("NAMESTR", f"000000{frame.shape[1]:04}{'0' * 20}"),
        _records(names),
        _header("OBS"),
        _records(b"".join(map(_ibm, frame.to_numpy(float).ravel()))),
    ]
    return b"".join(parts)
