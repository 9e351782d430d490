"""Answers from one call, kept in the order that their true values must have."""

import dataclasses

from nestpy._statistics.estimate import Estimate


def in_order(estimates: list[Estimate]) -> list[Estimate]:
    """Estimates that noise has put out of order meet halfway, which never raises the worst error.

    The interval of one that moves still reaches as far as it did on the side that it left.
    """
    ordered = []
    for estimate in estimates:
        own = estimate._question
        below = [e.value for e in estimates if e is estimate or e._question.at_most(own)]
        above = [e.value for e in estimates if e is estimate or own.at_most(e._question)]
        value = (max(below) + min(above)) / 2
        ordered.append(dataclasses.replace(estimate, _summary=estimate._summary.moved_to(value)))
    return ordered
