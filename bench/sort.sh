#!/usr/bin/env bash
# Sorts 1 GB of printable 100-byte records with Quern and with GNU sort, in turn, checks
# that the outputs are equal, and prints the median wall times. It needs 5 GB in TMPDIR.
set -euo pipefail
cd "$(dirname "$0")/.."

runs=${RUNS:-3}
work=$(mktemp -d)
trap '"$work/quern" cluster down --dir "$work/cluster" 2>/dev/null; rm -rf "$work"' EXIT

go build -o "$work/" ./cmd/quern ./examples/terasort
head -c 742500000 /dev/urandom | base64 -w 99 >"$work/input"
"$work/quern" cluster up --dir "$work/cluster" --coordinators 3 --workers 2 2>/dev/null

# measure NAME COMMAND... adds the command's milliseconds to the file NAME.times.
measure() {
	local name=$1 start
	shift
	sync
	start=$(date +%s%N)
	"$@" 2>"$work/log" || { cat "$work/log" >&2; exit 1; }
	echo $((($(date +%s%N) - start) / 1000000)) >>"$work/$name.times"
}

quern_sort() {
	local name=$1
	shift
	measure "$name" "$work/terasort" sort --input "$work/input" --output "$work/output" "$@"
	# Lines with equal 10-byte keys could differ in order. One input in 20,000 has any.
	cat "$work"/output/part-* | cmp - "$work/sorted"
	rm -r "$work/output"
}

for _ in $(seq "$runs"); do
	measure gnu-sort env LC_ALL=C sort --parallel=2 -S 256M -T "$work" -o "$work/sorted" "$work/input"
	quern_sort quern-cluster --cluster "$work/cluster"
	QUERN_CLUSTER='' quern_sort quern-embedded
	rm "$work/sorted"
done

median() { sort -n "$work/$1.times" | sed -n "$(((runs + 1) / 2))p"; }
for name in gnu-sort quern-cluster quern-embedded; do
	awk -v name="$name" -v ms="$(median "$name")" -v base="$(median gnu-sort)" -v all="$(paste -sd ' ' "$work/$name.times")" \
		'BEGIN { printf "%-15s %6.2f s  %4.2f of GNU sort  (runs in ms: %s)\n", name, ms / 1000, ms / base, all }'
done
