"""Compares qclimb's bounds with exact quantiles of scikit-learn's leaves.

Usage: python3 compare_quantiles.py QCLIMB TRACE, where TRACE is a plain time,peer,size file in order of time.
The features, without those of hints, are computed here, from their description in docs/formats.md.
"""

import csv
import io
import subprocess
import sys
import tempfile
from collections import defaultdict

import numpy as np
from sklearn.ensemble import RandomForestRegressor

TOP = 10495


def code(n):
    n = int(n)
    return min(256 * n.bit_length() + ((n << 9) >> n.bit_length()) % 256, TOP) if n > 0 else 0


def features(rows, seen):
    sizes = defaultdict(list)
    for row in rows[:seen]:
        sizes[row["peer"]].append(code(row["size"]))
    busy = sorted((np.mean(codes), peer) for peer, codes in sizes.items() if len(codes) >= 32)
    ranks = {peer: i + 1 for i, (_, peer) in enumerate(busy)}
    histories = {}
    for row in rows:
        now = round(float(row["time"]) * 1e6)
        first, latest, s = histories.get(row["peer"], (now, now, [0] * 5))
        yield (
            [code(min(now - first, 10_000_000)), code(now - latest), ranks.get(row["peer"], 0), *s]
            + [(TOP + s[k] - s[0]) // 2 for k in range(1, 5)]
            + [max(abs(s[i] - s[i - k]) for i in range(k, 5)) for k in range(1, 5)]
        )
        histories[row["peer"]] = (first, now, [code(row["size"]), *s[:4]])


def leaf_quantiles(x, y, seen, tail):
    """Meinshausen's estimate: each tree spreads an equal weight over the flows in its leaf."""
    forest = RandomForestRegressor(32, max_depth=10, min_samples_leaf=64, random_state=0)
    leaves = forest.fit(x[:seen], y[:seen]).apply(x)
    values, places = np.unique(y[:seen], return_inverse=True)
    tables = []
    for tree in leaves.T:
        counts = np.zeros((tree.max() + 1, len(values)), np.float32)
        np.add.at(counts, (tree[:seen], places), 1)
        tables.append(counts / np.maximum(counts.sum(axis=1, keepdims=True), 1))
    for reached in leaves[seen:]:
        weights = sum(table[leaf] for table, leaf in zip(tables, reached)) / len(tables)
        yield values[np.argmax(weights.cumsum() > tail)], values[::-1][np.argmax(weights[::-1].cumsum() > tail)]


def our_quantiles(qclimb, path, seen, beta):
    with open(path, "rb") as trace, tempfile.TemporaryDirectory() as folder:
        head, model = b"".join(trace.readlines()[: seen + 1]), folder + "/model"
        subprocess.run([qclimb, "train", "-", "-o", model, f"--beta={beta}"], input=head, check=True, capture_output=True)
        out = subprocess.run([qclimb, "predict", "-m", model, path], check=True, capture_output=True, text=True)
    return [(code(row["lower"]), code(row["upper"])) for row in csv.DictReader(io.StringIO(out.stdout))][seen:]


def main(qclimb, path):
    with open(path, newline="") as trace:
        rows = list(csv.DictReader(trace))
    seen = len(rows) * 8 // 10
    x, y = np.array(list(features(rows, seen))), np.array([code(row["size"]) for row in rows])
    for beta in 1, 0.9:
        ours = np.array(our_quantiles(qclimb, path, seen, beta))
        theirs = np.array(list(leaf_quantiles(x, y, seen, (1 - beta) / 2)))
        covered = [np.mean((b[:, 0] <= y[seen:]) & (y[seen:] <= b[:, 1])) for b in (ours, theirs)]
        lower, upper = 2 ** np.median((ours - theirs) / 256, axis=0)
        print(f"beta {beta}: coverage {covered[0]:.2%}, theirs {covered[1]:.2%}; ours over theirs {lower:.2f}, {upper:.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
