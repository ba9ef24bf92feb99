"""Adding up a sweep's cuts."""

from collections.abc import Iterable
from dataclasses import replace

from .cuts import Cut
from .outcomes import Sweep
from .rows import Loss

NOTHING_TRIED = (
    "The program wrote nothing to any file on the card, so the sweep says nothing of its log."
)


def add(result: Sweep, cut: Cut, losses: Iterable[Loss]) -> Sweep:
    files = cut.ledger.files.values()
    result = replace(
        result,
        rows_tried=max(result.rows_tried, sum(len(file.ends) for file in files)),
        bytes_tried=max(result.bytes_tried, sum(len(file.data) for file in files)),
    )
    for loss in losses:
        if loss.rows > result.rows_lost:
            result = replace(
                result, rows_lost=loss.rows, worst_file=loss.path, worst_cut=cut.number
            )
        if loss.bytes > result.bytes_lost:
            result = replace(
                result, bytes_lost=loss.bytes, bytes_lost_from=loss.path, erased=loss.erased
            )
    return result
