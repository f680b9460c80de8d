"""Count how many solutions in a folder of model files are proved to be strict local or global minima.

Each model is solved, and each converged result is certified and then verified from its JSON. A proof
counts if its rigor is exact or interval, it took at most the time limit, and the checker accepts it.
Times are processor time.

Where the folder's expected.json gives a model a "point", that point is certified instead, and the
verdicts listed beside it are compared: {"name": {"point": {"x": "1/2"}, "kkt": "holds"}}.
"""

import argparse
import json
import sys
import time
import warnings
from collections import Counter
from fnmatch import fnmatch
from pathlib import Path

import tvmodel

MODELS = Path(__file__).parent / "models"


def parse_arguments(arguments):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("folder", nargs="?", type=Path, default=MODELS, help="of .toml models (default: the bundled ones)")
    add("--only", nargs="+", default=["*"], metavar="PATTERN", help="names of problems, such as 'HS*'")
    add("--time-limit", type=float, default=10.0, help="seconds for each solve and proof (default: 10)")
    add("--results", type=Path, help="a folder in which solves are kept, and reused by later runs")
    options = parser.parse_args(arguments)
    paths = sorted(options.folder.glob("*.toml"))
    options.paths = [path for path in paths if any(fnmatch(path.stem, name) for name in options.only)]
    if not options.paths:
        parser.error(f"there is no such model file in {options.folder}")
    return options


def solved(model, name, options):
    kept = options.results and options.results / f"{name}.json"
    if kept and kept.exists():
        return tvmodel.Result.load(kept)
    result = tvmodel.solve(model, time_limit=options.time_limit)
    if kept:
        options.results.mkdir(parents=True, exist_ok=True)
        result.save(kept)
    return result


def matches(certificate, expected):
    allowed = {name: expected[name] for name in certificate.findings if name in expected}
    return certificate.rigor == "exact" and all(
        certificate.findings[name].verdict in ([verdicts] if isinstance(verdicts, str) else verdicts)
        for name, verdicts in allowed.items()
    )


def trial(path, expected, options):
    """The outcome for one model, and the time that certifying took."""
    model = tvmodel.load(path)
    point = expected.get("point") or solved(model, path.stem, options)
    if isinstance(point, tvmodel.Result) and not point.success:
        return "not converged", 0.0
    started = time.process_time()
    certificate = tvmodel.certify(model, point, time_limit=options.time_limit)
    seconds = time.process_time() - started
    if not tvmodel.verify(json.loads(certificate.to_json())):
        return "rejected by the checker", seconds
    if "point" in expected:
        return "as expected" if matches(certificate, expected) else "not as expected", seconds
    proved = "proved" if certificate.rigor != "numerical" else "numerical"
    outcome = f"{proved}, strict {certificate.strict_local_minimum}, global {certificate.global_minimum}"
    return outcome + (", too slow" if seconds > options.time_limit else ""), seconds


def main(arguments=None):
    options = parse_arguments(arguments)
    answers = options.folder / "expected.json"
    expected = json.loads(answers.read_text(encoding="utf-8")) if answers.exists() else {}
    counts, times = Counter(), []
    for path in options.paths:
        with warnings.catch_warnings(action="ignore"):
            outcome, seconds = trial(path, expected.get(path.stem, {}), options)
        print(f"{path.stem}: {outcome} ({seconds:.2f} s)", file=sys.stderr)
        counts[outcome] += 1
        times += [seconds] if outcome != "not converged" else []
    for outcome, count in counts.most_common():
        print(f"{count:4} {outcome}")
    proofs = {name: n for name, n in counts.items() if name.startswith("proved") and "too slow" not in name}
    for what, word in (
        ("strict local minima", "strict holds"),
        ("global minima", "global holds"),
        ("either", "holds"),
    ):
        if proved := sum(n for name, n in proofs.items() if word in name):
            print(f"proved {what}: {proved} of {len(times)} ({proved / len(times):.0%})")
    if times:
        print(f"time to certify: median {sorted(times)[len(times) // 2]:.2f} s, most {max(times):.2f} s")
    return int(counts["rejected by the checker"] + counts["not as expected"] > 0)


if __name__ == "__main__":
    sys.exit(main())
