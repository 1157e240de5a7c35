#!/usr/bin/env bash
# Install from a built wheel and from the git URL of this checkout, and run the main job away from the checkout.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
away=$(mktemp -d)
trap 'rm -rf "$away"' EXIT
cd "$away"
cp "$root/sample_traces/dumbbell.tr.gz" .
python3 -m venv env
pip="env/bin/pip --quiet --disable-pip-version-check"
$pip wheel --no-deps "$root"
for source in ./*.whl "git+file://$root"; do
  $pip install "$source"
  env/bin/traceq analyze dumbbell.tr.gz --html report.html | grep "Bottleneck: link 0-1"
  grep -q "<figure>" report.html
  rm report.html
  $pip uninstall --yes traceq-analyzer
done
