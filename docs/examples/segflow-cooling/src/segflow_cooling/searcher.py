import segflow


class OneCut(segflow.Searcher):
    """The best single change, if it is better than none."""

    def search(self, problem: segflow.SearchProblem) -> list[int]:
        cuts = problem.boundaries
        totals = problem.score(0, cuts) + problem.score(cuts, problem.size) - problem.penalty
        is_better = totals.max() > problem.score(0, problem.size)
        return [int(cuts[totals.argmax()])] if is_better else []
