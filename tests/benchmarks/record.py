"""Every answer on many series, to show that a change of the code changes none.

Usage: python tests/benchmarks/record.py FILE [SECTION ...] [--recordings FOLDER]

The first run of a section writes its answers to FILE, and later runs compare with them. FOLDER
holds one folder of recordings per set. Use one machine for both runs.
"""

import argparse
import json
import runpy
import sys
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

import segflow

TESTS = Path(__file__).parents[1]
SITUATIONS = runpy.run_path(TESTS / "benchmarks" / "situations.py")["SITUATIONS"]
AUTO_OPTIONS = ["period=0", "scale=log", "kind=counts", "kind=states", "correlation=0"]
AUTO_OPTIONS += [f"pieces={x}" for x in ("lines", "rhythms", "turns", "recurrence")]
AUTO_OPTIONS += ["curve=false,normal=true,outliers=false,held=true,independent=true", "period=12"]


def situations(model, seed, step=1, first=0):
    for name, (_, _, make) in list(SITUATIONS.items())[first::step]:
        made = make(np.random.default_rng(seed))
        arguments = made if isinstance(made, tuple) else [made]
        yield f"{model} {name} {seed}", partial(segflow.segment, *arguments, model=model)


def recordings(model, folder):
    for path in sorted(folder.glob("*/*.npz"))[:: 1 if model == "recurrence" else 2]:
        values = np.load(path)["values"]
        yield (
            f"{model} {path.parent.name}/{path.stem}",
            partial(segflow.segment, values, model=model),
        )


def on_dataset(model, dataset, count, **options):
    for number, x in enumerate(segflow.create("dataset", dataset).examples("validation", count)):
        values = segflow.hide_rows(x, np.random.default_rng(number)).visible
        call = partial(segflow.segment, values, x.times, model=model, **options)
        yield f"{getattr(model, 'name', model)} {dataset} {options} {number}", call


def auto(_):
    for seed in (0, 1, 2):
        yield from situations("auto", seed)
    for number, options in enumerate(AUTO_OPTIONS):
        yield from situations(f"auto:{options}", 3, step=7, first=number % 7)


def latent_ode(_):
    yield from on_dataset("sine", "sine", 12)
    yield from on_dataset("lotka-volterra", "lv-switch", 12)
    yield from on_dataset("sine", "sine", 3, scorer="importance:refine=false")
    yield from on_dataset("sine", "sine", 3, scorer="importance:restarts=false,residual=white")
    for path in sorted(TESTS.glob("fixtures/format-*/model.safetensors")):
        for name, call in on_dataset(path, "sine", 1):
            yield f"{path.parent.name} {name}", call


def supervised(_):
    model = TESTS / "fixtures" / "format-2" / "process-noise.safetensors"
    yield from on_dataset(model, "sine", 6)


def variational(_):
    calls = runpy.run_path(f"{TESTS}/compatibility/test_recorded_answers.py")["CALLS"]
    yield from calls.items()
    yield from on_dataset("lotka-volterra-ode", "lv-jump", 4)
    yield from on_dataset("lotka-volterra-ode:continuous=true", "lv-switch", 3)


SECTIONS = {
    "auto": auto,
    "auto-recordings": partial(recordings, "auto"),
    "trend": lambda _: situations("trend", 0),
    "gp": lambda _: situations("gp", 0, step=3),
    "recurrence": partial(recordings, "recurrence"),
    "latent-ode": latent_ode,
    "supervised": supervised,
    "variational": variational,
}


def answer(call):
    try:
        result = call()
    except segflow.SegflowError as error:
        return {"error": str(error)}
    rows = np.linspace(0, result.segments[-1].last_row, 7).astype(int)
    times = result.to_frame()["time"].iloc[rows]
    found = {x: getattr(result, x) for x in ("changepoints", "modes", "outliers", "warnings")}
    found |= {x: getattr(result, x) for x in ("description", "what_changed", "labels")}
    numbers = {
        "scores": [x.score for x in result.segments],
        "parameters": [y for x in result.segments[:3] for y in x.parameters.values()],
        "predictions": [result.predict(times), *result.band(times)],
    }
    with suppress(segflow.SegflowError):  # the scores may not be log evidence
        found["intervals"], numbers["confidence"] = result.intervals(), result.confidence
    return found | {name: [f"{x:.7g}" for x in np.ravel(items)] for name, items in numbers.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("sections", nargs="*", default=list(SECTIONS))
    parser.add_argument("--recordings", type=Path, default=Path("recordings"))
    options = parser.parse_args()
    warnings.simplefilter("ignore", segflow.MisfitWarning)
    record = json.loads(options.file.read_text()) if options.file.exists() else {}
    differing = 0
    for section in options.sections:
        calls = SECTIONS[section](options.recordings)
        found = json.loads(json.dumps({name: answer(call) for name, call in calls}))
        for name, old in record.setdefault(section, found).items():
            if keys := [key for key in old | found[name] if old.get(key) != found[name].get(key)]:
                differing += 1
                print(f"{name}: {', '.join(keys)}")
        print(f"{section}: {len(found)} calls", flush=True)
        options.file.write_text(json.dumps(record))
    sys.exit(f"{differing} answers differ" if differing else 0)
