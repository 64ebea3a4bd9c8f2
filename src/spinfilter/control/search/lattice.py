"""Hill climbing on whole numbers, for families with only a few timings."""

from collections.abc import Callable


def coordinate_search(
    score: Callable[[tuple[int, ...]], float],
    start: tuple[int, ...],
    *,
    stride: int = 1,
    moves: int = 60,
) -> tuple[float, tuple[int, ...]]:
    """The best score and point that steps along each coordinate reach, halving the stride to 1."""
    scores = {start: score(start)}
    here = start
    for _ in range(moves):
        for k in range(len(here)):
            for change in (-stride, stride):
                point = (*here[:k], here[k] + change, *here[k + 1 :])
                if point not in scores:
                    scores[point] = score(point)
        best = max(scores, key=scores.__getitem__)
        if best == here and stride == 1:
            break
        here, stride = best, (stride // 2 if best == here else stride)
    return scores[here], here
