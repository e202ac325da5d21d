"""Put random small scenarios through the solvers, and count the faults by kind.

python -m benchmarks.fuzz tiny --count 1000 [--first 0] [--shared DIR] [--keep DIR]
"""

import argparse
import json
import math
import runpy
import tempfile
import time
from collections import Counter
from pathlib import Path

import jaxsched
from benchmarks.fuzz.scenarios import FAMILIES
from benchmarks.fuzz.trial import Judge, Trial
from jaxsched.model.result import OPTIMAL_GAP, Result
from jaxsched.model.scenario import Scenario

SOLVERS = {
    "tiny": ["asap", "auto"],
    "long": ["asap", "auto"],
    "fleet": ["asap", "exact", "market", "lns", "genetic"],
    "crowd": ["asap", "auto"],
    "routed": ["asap", "auto"],
    "routed-blocks": ["asap", "auto"],
}
ROUTED = "routed", "routed-blocks"
FEW = "tiny", "long", *ROUTED  # families whose optimum is owed


def outside_judge(shared: Path) -> Judge:
    """Compares the audit with the independent judge that comes with the benchmark cases."""
    judge = runpy.run_path(str(shared / "referee.py"))["judge"]

    def differs(result: Result) -> str | None:
        with tempfile.TemporaryDirectory() as folder:
            plan = jaxsched.save(result, Path(folder) / "plan", report=False)
            verdict = judge(json.loads((plan / "scenario.json").read_text("utf-8")), plan)
        told = [fault for fault in verdict["faults"] if fault.startswith("summary: says")]
        if verdict["feasible"] != result.feasible or told:
            return f"{result.status}, judged {verdict['faults'][:2]}"
        return None

    return differs


def run(scenario: Scenario, options: argparse.Namespace, judge: Judge | None) -> Trial:
    trial = Trial(scenario, judge)
    for solver in options.solvers or SOLVERS[options.family]:
        trial.solve(solver, options.seconds, options.iterations or None, options.twice)
    if options.family == "tiny":
        trial.causes("auto")
    if options.family not in (*ROUTED, "crowd"):
        trial.parts()
    if options.family in ("tiny", *ROUTED):
        trial.search(options.timetables)
    return trial


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("family", choices=FAMILIES)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seeds", type=int, nargs="+", help="in place of --first and --count")
    parser.add_argument("--solvers", nargs="+")
    parser.add_argument("--seconds", type=float, default=60.0, help="the limit of each solve")
    parser.add_argument("--iterations", type=int, default=8, help="0 goes by the clock")
    parser.add_argument("--twice", action="store_true", help="check that a seed gives one plan")
    parser.add_argument("--timetables", type=int, default=3, help="that the witness tries")
    parser.add_argument("--shared", type=Path, help="the folder of the benchmark cases")
    parser.add_argument("--keep", type=Path, help="a folder for the scenarios with faults")
    parser.add_argument("--slow", type=float, default=math.inf, help="name slower scenarios")
    parser.add_argument("--gaps", action="store_true", help="name scenarios with an open gap")
    options = parser.parse_args()
    judge = outside_judge(options.shared) if options.shared else None
    tally: Counter[str] = Counter()
    try:
        for seed in options.seeds or range(options.first, options.first + options.count):
            scenario = FAMILIES[options.family](seed)
            began = time.process_time()
            trial = run(scenario, options, judge)
            if (used := time.process_time() - began) > options.slow:
                print(f"{scenario.name}: took {used:.1f} CPU s", flush=True)
            findings = trial.findings(("auto", "exact") if options.family in FEW else ())
            tally["scenarios"] += 1
            tally.update(f"{name}: {result.status}" for name, result in trial.results.items())
            tally.update({f"fault: {finding.kind}" for finding in findings})
            if options.gaps:
                gaps = {name: result.gap for name, result in trial.results.items()}
                if max(gap or 0.0 for gap in gaps.values()) > OPTIMAL_GAP:
                    print(f"{scenario.name}: gaps {gaps}", flush=True)
            for finding in findings:
                print(f"{scenario.name}: {finding.kind}: {finding.text}", flush=True)
            if findings and options.keep:
                options.keep.mkdir(parents=True, exist_ok=True)
                (options.keep / f"{scenario.name}.json").write_text(json.dumps(scenario.to_dict()))
    finally:
        print(f"\n| {options.family}, {time.process_time():.0f} CPU s | Count |\n|---|---|")
        print("\n".join(f"| {name} | {count} |" for name, count in sorted(tally.items())))


if __name__ == "__main__":
    main()
