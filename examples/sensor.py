"""Stands in for a pump's vibration sensor, and prints 100 messages a second."""

import argparse
import itertools
import math
import random
import time

PERIOD_MS = 10

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--influx", action="store_true", help="print line protocol in place of JSON")
parser.add_argument("--last", type=int, metavar="SECONDS", help="print the last SECONDS at once, and stop")
args = parser.parse_args()

now = int(time.time() * 1000)
times = itertools.count(now, PERIOD_MS) if args.last is None else range(now - 1000 * args.last, now, PERIOD_MS)
for ms in times:
    time.sleep(max(0, ms / 1000 - time.time()))
    accel = math.sin(ms / 47) + random.gauss(0, 0.2)
    print(f"pump accel={accel:.4f} {ms}000000" if args.influx else f'{{"ts":{ms},"accel":{accel:.4f}}}', flush=True)
