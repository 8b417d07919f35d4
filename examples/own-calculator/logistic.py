#!/usr/bin/env python3
"""An outside calculator for logistic growth. It needs nothing of Sísifo's."""

import sys
import zlib
from pathlib import Path

problem, solution = map(Path, sys.argv[1:3])
solution.write_text("ERROR")
keys = dict(line.rstrip(";").split("=") for line in problem.read_text().splitlines())
rate, capacity = float(keys["rate"]), int(keys["capacity"])

cases = [1.0]
for _ in range(int(keys["days"]) - 1):
    Path("watchdog.txt").touch()
    cases.append(cases[-1] * (1 + rate * (1 - cases[-1] / capacity)))

rows = ",".join(f"{value:.6f}" for value in cases)
body = (
    f'problema={{"{solution.name}"}};resultado={{{rows}}};auxiliares={{{len(cases)},0}};'.encode()
)
solution.write_bytes(body + b"%08X" % zlib.crc32(body))
