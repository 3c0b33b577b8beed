#!/usr/bin/env bash
# fuzz.sh BUILD SECONDS [TARGET...] runs each target in turn. What it learns stays in BUILD/corpus.
set -euo pipefail
seeds=$(dirname "$0")/seeds
build=$1
seconds=$2
shift 2
[ $# -gt 0 ] || set -- "$seeds"/*

for target in "${@##*/}"; do
	corpus=$build/corpus/$target
	mkdir -p "$corpus"
	for seed in "$seeds/$target"/*; do
		case $seed in
		*.hex) sed 's/#.*//' "$seed" | tr -d ' \n' | basenc --base16 -d ;;
		*) cat "$seed" ;;
		esac >"$corpus/${seed##*/}"
	done

	# The daemon's history outlives each input, so leaks are sought once, at the end.
	if ! "$build/tests/fuzz/fuzz-$target" -max_total_time="$seconds" -max_len=2048 -timeout=20 \
		-detect_leaks=0 -artifact_prefix="$build/$target-" "$corpus" \
		2>"$build/$target.log"; then
		tail -n 60 "$build/$target.log" >&2
		exit 1
	fi
	echo "$target: $(grep DONE "$build/$target.log")"
done
