"""The default method on the problems kept for judging: make study S="held_out verdicts"."""

import harness
import numpy as np
import study
from held_out import HELD_OUT

BUDGET = 200_000


def verdicts():
    study.header("Problem", "Question", "Coverage", "Warned", "The harness finds")
    for name, problem in HELD_OUT.items():
        for question in harness.EVERY_QUESTION:
            runs = study.repeat(question, problem.model, *problem.asked(question), budget=BUDGET)
            unbiased = np.zeros_like(runs.error)
            judged = harness.Runs(runs.error, runs.standard_error, unbiased, runs.low, runs.high)
            found = "; ".join(harness.Tally.of(judged).faults()) or "nothing"
            study.row(name, question, f"{runs.coverage:.0%}", f"{runs.warned.mean():.0%}", found)


if __name__ == "__main__":
    study.main(__doc__, verdicts)
