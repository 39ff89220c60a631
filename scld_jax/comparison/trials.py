"""One method at one setting, over a set's problems and the seeds, whatever goes wrong."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

from scld_jax.comparison.competitor import Competitor, Setting
from scld_jax.comparison.journal import Journal, digest
from scld_jax.comparison.measure import Row, forget_programs, measure
from scld_jax.comparison.padding import Shape, most_clusters, plan_shapes
from scld_jax.comparison.sets import Problem
from scld_jax.comparison.worker import Failure, Worker


class Trials(NamedTuple):
    """What all the runs of a comparison share."""

    worker: Worker
    journal: Journal
    seeds: Sequence[int]
    timeout: float | None

    def run(
        self, competitor: Competitor, setting: Setting, problems: Sequence[Problem]
    ) -> Iterator[Row]:
        """Yield a row for each problem and seed. After a failure, the rest are marked and not run.

        They would most likely fail too, and each time-out costs the whole limit.
        """
        if competitor.drops_constant:
            problems = [problem._replace(points=problem.points[:, :-1]) for problem in problems]
        failure: Row = {}
        for problem, padding in zip(problems, _paddings(competitor, problems), strict=True):
            data = digest(problem.points, problem.labels), problem.are_tracks, padding
            identity = competitor.code, setting, data
            keys = {seed: self.journal.key(identity, seed) for seed in self.seeds}
            if not failure:
                failure = self._fill(keys, partial(measure, competitor, setting, problem, padding))
            size = {"n_points": len(problem.points), "n_clusters": problem.n_clusters}
            for seed, key in keys.items():
                found = self.journal.get(key)
                result = found | {"status": "ok"} if found else failure
                yield {"problem": problem.name, "seed": seed} | size | result

    def start_afresh(self) -> None:
        if self.worker.is_running:
            list(self.worker.run(forget_programs, None))

    def _fill(self, keys: dict[int, str], job: partial) -> Row:
        """Run the seeds that the journal lacks. Return the mark of a failure, if there is one."""
        if not (left := [seed for seed, key in keys.items() if not self.journal.get(key)]):
            return {}
        # A time-out is remembered for this limit alone. An error is not, since it may be mended.
        too_slow = self.journal.key(list(keys.values()), self.timeout)
        if not self.journal.get(too_slow):
            try:
                rows = self.worker.run(partial(job, left), self.timeout)
                for seed, row in zip(left, rows, strict=True):
                    self.journal.add(keys[seed], row)
            except Failure as error:
                return {"status": "failed", "message": str(error)}
            except TimeoutError as error:
                self.journal.add(too_slow, {"status": "timeout", "message": str(error)})
        return self.journal.get(too_slow) or {}


def _paddings(competitor: Competitor, problems: Sequence[Problem]) -> list[tuple[Shape, int]]:
    """For each problem, its padded shape and the most clusters that a problem of that shape has."""
    shapes: list = [problem.points.shape for problem in problems]
    if competitor.work is not None:
        shapes = list(map(plan_shapes(shapes, competitor.work).__getitem__, shapes))
    most = most_clusters(shapes, [problem.n_clusters for problem in problems])
    return [(shape, most[shape]) for shape in shapes]
