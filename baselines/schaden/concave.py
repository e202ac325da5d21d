"""EVS-SOC-LIN (section 4.1): an LP on the concave hulls of the power curves."""

import numpy as np
from scipy import sparse

from baselines.indexed.gains import Lines, Table
from baselines.indexed.ledger import Ledger
from baselines.indexed.run import Run
from baselines.outcome import Outcome
from baselines.schaden.park import Park, Pieces, lp_solver
from jaxsched.model.scenario import Scenario
from jaxsched.search.budget import Budget

_VIOLATED_KWH = 1e-6


def lin(
    scenario: Scenario, budget: Budget, *, pieces: Pieces = None, repair: bool = True
) -> Outcome:
    """With all of inequalities 12 from the start."""
    run, park = Run(scenario, budget, repair), Park(scenario, pieces, concave=True)
    ledger = park.ledger()
    for table, offers in park.tables:
        ledger.limit(offers, _tangents(table))
    solution = run.search(ledger.program, ledger.schedule, solver=lp_solver(ledger.program.rows))
    run.prove(solution, park.relaxation)
    return run.outcome(park.timeline, solution.status == "stopped")


def lin_cuts(
    scenario: Scenario, budget: Budget, *, pieces: Pieces = None, repair: bool = True
) -> Outcome:
    """By cutting planes. A violated inequality is added for all steps of its vehicle."""
    run, park = Run(scenario, budget, repair), Park(scenario, pieces, concave=True)
    ledger, values = park.ledger(), None
    pools = [_Pool(ledger, offers, _tangents(table)) for table, offers in park.tables]
    solver = ledger.program.solver()
    run.figures |= {"rounds": 0, "cuts": 0}
    while True:
        solution = solver.run(run.seconds(0.85), budget.stop)
        run.prove(solution, park.relaxation)
        if solution.status != "optimal" or solution.values is None:
            break
        values, before = solution.values, run.figures["cuts"]
        for pool in pools:
            matrix, upper = pool.violated(values)
            if len(upper):
                solver.add_rows(matrix, -np.inf, upper)
                run.figures["cuts"] += len(upper)
        run.figures["rounds"] += 1
        if run.figures["cuts"] == before:
            break
        solver.set_options(solver=lp_solver(int(run.figures["cuts"] - before)))
    if values is not None and solution.status != "infeasible":
        run.accept(ledger.schedule(values))
    return run.outcome(park.timeline, solution.status == "stopped")


def _tangents(table: Table) -> Lines:
    chords = table.chords()
    return chords._replace(intercept=chords.intercept + table.excess_kwh)


class _Pool:
    """The inequalities of one group of offers that are not in the LP yet."""

    def __init__(self, ledger: Ledger, offers: np.ndarray, lines: Lines) -> None:
        self.ledger, self.offers, self.lines = ledger, offers, lines
        self.offer, self.line = ledger.useful(offers, lines)

    def violated(self, values: np.ndarray) -> tuple[sparse.coo_array, np.ndarray]:
        """Take rows out of the pool. Returns their matrix and upper bounds."""
        ledger, timeline, count = self.ledger, self.ledger.timeline, len(self.lines.slope)
        allowed = self.lines.at(values[ledger.level[timeline.node[self.offers]]])
        over = values[ledger.gain[self.offers]] > allowed.min(axis=1) + _VIOLATED_KWH
        broken = (timeline.vehicle[self.offers] * count + allowed.argmin(axis=1))[over]
        cut = np.isin(timeline.vehicle[self.offer] * count + self.line, broken)
        offer, line = self.offer[cut], self.line[cut]
        self.offer, self.line = self.offer[~cut], self.line[~cut]
        columns = np.append(ledger.gain[offer], ledger.level[timeline.node[offer]])
        terms = np.append(np.ones(len(line)), -self.lines.slope[line])
        rows, shape = np.tile(np.arange(len(line)), 2), (len(line), ledger.program.columns)
        return sparse.coo_array((terms, (rows, columns)), shape), self.lines.intercept[line]
