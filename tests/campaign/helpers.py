"""Looks at a campaign's file from outside."""

import sqlite3
import subprocess
import sys


def dump(path):
    with sqlite3.connect(path) as sql:
        lines = list(sql.iterdump())
    sql.close()
    return lines


def items_seen_by_another_process(path):
    code = "import sqlite3, sys; c = sqlite3.connect(sys.argv[1]); print(len([*c.execute('SELECT 1 FROM items')]))"
    return int(subprocess.check_output([sys.executable, "-S", "-c", code + "; c.close()", path]))
