#!/usr/bin/env bash
# Run a subset of dieharder on one order of write_bits.py, and print each result line.
# Left out: the tests that dieharder itself marks as suspect (5, 6, 7, 14), and the slowest.
set -eu
order=${1:?give sequence, streams, lanes, paths or spawned}
seed=0
while read -r test; do
    seed=$((seed + 1))
    # shellcheck disable=SC2086
    python "$(dirname "$0")/write_bits.py" "$order" --seed $seed | dieharder -g 200 -d $test |
        grep -E 'PASSED|WEAK|FAILED'
done < <(
    printf '%s\n' 0 1 2 3 4 8 9 10 11 12 13 15 16 100 101 102 204 205 206 207 208 209
    printf '200 -n %s\n' 1 2 3 4 5 6
    printf '201 -n %s -t 10000\n' 2 3 4 5
    printf '202 -n %s\n' 2 3 4 5
    printf '203 -n %s\n' 0 1 2 3 5 7
)
