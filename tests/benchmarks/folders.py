"""A folder of model files with reference answers, as the command line of a benchmark names it."""

import argparse
import json
from fnmatch import fnmatch
from pathlib import Path

import tvmodel


def folder_parser(description):
    """A parser that takes the folder, and patterns for the names of its problems."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("folder", nargs="?", type=Path, default=Path(__file__).parent / "models", help="of .toml models")
    add("--only", nargs="+", default=["*"], metavar="PATTERN", help="names of problems, such as 'HS*'")
    return parser


def answered_models(options, wanted=lambda model: True):
    """Each wanted model's name, the model, and its objective in expected.json or else from tvmodel.solve."""
    answers = options.folder / "expected.json"
    expected = json.loads(answers.read_text(encoding="utf-8")) if answers.exists() else {}
    for path in sorted(options.folder.glob("*.toml")):
        if not any(fnmatch(path.stem, pattern) for pattern in options.only):
            continue
        model = tvmodel.load(path)
        if model.recourse is None and wanted(model):
            reference = expected[path.stem].get("objective") if expected else tvmodel.solve(model).objective
            if isinstance(reference, int | float):
                yield path.stem, model, reference
