"""The papers' findings, computed again. A finding is a module with `run(setting) -> Finding`."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

# The name on the command line; the module has underscores for the hyphens.
FINDINGS = (
    "schaden-safe-bound",
    "schaden-hull-error",
    "schaden-rolling",
    "whitaker-thresholds",
    "whitaker-variable-rate",
    "whitaker-flexible",
    "loebel-bound",
    "olsen-charging-times",
    "klein-windows",
)


@dataclass(frozen=True)
class Setting:
    full: bool = False  # the paper's sizes, in place of the quick ones
    seed: int = 0
    shared: Path | None = None  # a folder with cases/ and data/, for findings that can use it


@dataclass(frozen=True)
class Finding:
    """Our table beside the paper's claim. `agrees` is computed from the rows, never assumed."""

    title: str
    theirs: str  # what the paper reports, with its table or figure
    ours: str  # what the rows show, and on which instances
    agrees: bool | None  # None where the run decides nothing
    columns: Sequence[str]
    rows: Sequence[Sequence[object]]

    def markdown(self) -> str:
        verdict = {True: "agrees", False: "disagrees", None: "undecided"}[self.agrees]
        cells = [self.columns, ["---"] * len(self.columns), *self.rows]
        table = "\n".join(f"| {' | '.join(map(_cell, row))} |" for row in cells)
        return (
            f"## {self.title}\n\n- **Paper:** {self.theirs}\n- **Here:** {self.ours}\n"
            f"- **Verdict:** {verdict}\n\n{table}\n"
        )


def _cell(value: object) -> str:
    if value is None:
        return "–"
    return f"{round(value, 2) + 0.0:,.2f}" if isinstance(value, float) else str(value)
