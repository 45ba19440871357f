"""The forward sweep as it enters a shell, and how a team of workers sums the terms of that shell.

The operators, the outer legs and the bases are made once in the team, and every rank gets them. Q is far larger. Each
row of its blocks stays on the rank that made it, and is lent to those whose blocks of this shell grow from that row.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, starmap, zip_longest

from nrgkit.nrg.kept_ends import ROW_OVERHEAD
from nrgkit.parallel import Workers
from nrgkit.parallel.schedule import deal
from nrgkit.psf.closing import Contribution
from nrgkit.psf.composites import Bases, gram_of
from nrgkit.psf.compression import Gram
from nrgkit.psf.loads import ADVANCE, Load, Request, Share
from nrgkit.psf.outer_legs import Leg, OuterLegs
from nrgkit.psf.precision import Precision
from nrgkit.psf.shell_sums import ShellSums
from nrgkit.psf.strip import Stacks
from nrgkit.psf.sweeps import Step
from nrgkit.symmetry.blocks import BlockOperator
from nrgkit.symmetry.group import Irrep

Composites = dict[Irrep, Stacks]  # blocks of Q, by channel
Rows = dict[Irrep, dict[Irrep, Stacks]]  # of Q, by channel and by the irrep of the rows
Grams = dict[Irrep, dict[Irrep, Gram]]  # of these


@dataclass(eq=False)
class Front:
    """This rank's `rows` of the Q that enters, and their `grams`. All methods are collective in the `team`."""

    step: Step
    precision: Precision
    load: Load
    team: Workers
    rows: Rows = field(default_factory=dict)
    grams: Grams = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._next_rows: Rows = {k: {} for k in self.step.plan.pairs}
        self._next_grams: Grams = {k: {} for k in self.step.plan.pairs}
        self._for_sums: tuple[OuterLegs, dict[Irrep, Bases]] | None = None
        self._is_leaving = False

    def copy(self) -> Front | None:
        """For another thread, unless this one has begun to drop its rows."""
        copy = replace(self, step=Step(self.step.sweeps, self.step.index))
        return None if self._is_leaving else copy

    def next(self, load: Load) -> Front:
        if self.load.advance and not self._is_leaving:
            self.work(ADVANCE)
        step = Step(self.step.sweeps, self.step.index + 1)
        rows, self._next_rows = self._next_rows, {}
        return replace(self, step=step, load=load, rows=rows, grams=self._next_grams)

    def work(self, request: Request) -> Iterator[Contribution]:
        """Returns this rank's part of what the team has summed. To advance makes the next rows, and drops these."""
        team, self._is_leaving = self.team, request.advances
        if request.irreps and not self._for_sums:
            self._set_up(legs := OuterLegs(self.step, self.precision))
            self._for_sums = legs, self._bases(legs)
        if not self.step.transposes:
            self._transpose()
        workers = team.mine(range(team.size))
        sums = [ShellSums(*self._for_sums) for _ in workers] if request.irreps and self._for_sums else []
        shares = self.load.dealt(request, team.size)
        jobs = list(zip_longest(team.mine(shares), self._borrowed(shares), sums))
        if request.advances:
            self.rows = {}
        team.alone().map("", lambda job: self._work_on(request, *job), jobs)
        return sums[0].contributions(sums[1:], team.ranks) if sums else iter(())

    def _set_up(self, legs: OuterLegs) -> None:
        """The costs are the same in all shells, so that a family stays with the worker that has swept it."""
        step, plan = self.step, self.step.plan

        def made(k: Irrep) -> tuple[BlockOperator, dict[Irrep, tuple[Leg, Leg]], Stacks]:
            environment = step.environment(k) if k in plan.firsts else {}
            return step.incoming(k), {k: legs.made(k)} if k in plan.legs else {}, environment

        sizes = {k: (1 + len(members)) * plan.group.dim(k) ** 0.5 for k, members in plan.families.items()}
        costs = {k: size if k in plan.legs else size / 4 for k, size in sizes.items()}
        for k, parts in self.team.share(lambda some: map(made, some), costs).items():
            step.incomings[k], own_legs, step.environments[k] = parts
            legs.known |= own_legs

    def _transpose(self) -> None:
        """The second factors are needed between all eigenstates, which is so much work that it is shared by rows."""
        step, group = self.step, self.step.plan.group
        families = [k for k in sorted(step.plan.firsts) if k >= group.dual(k)]
        costs = {(k, q): (size + ROW_OVERHEAD) ** 3 for k in families for q, size in step.shell.sizes.items()}
        step.incomings |= {k: step.incoming(k) for k in families}  # before the threads ask for it
        step.transposes = {k: {} for k in step.plan.firsts}
        for rows in self.team.share(lambda some: starmap(step.transposed, some), costs).values():
            for k, blocks in rows.items():
                step.transposes[k] |= blocks

    def _bases(self, legs: OuterLegs) -> dict[Irrep, Bases]:
        """The Gram matrices are added in one order, whoever made them. Else rounding would turn the bases."""
        ranks, channels = self.team.ranks, list(self.step.plan.pairs)
        dealt = deal(dict.fromkeys(channels, 1.0), ranks.size)
        received = ranks.exchange(lambda: {i: {k: self.grams.get(k, {}) for k in x} for i, x in enumerate(dealt)})

        def bases(k: Irrep) -> Bases:
            rows = sorted(chain(*(grams[k].items() for grams in received.values())), key=lambda row: row[0])
            grams = [Gram.of(self.step.bands.earlier, ()), *(gram for _, gram in rows)]
            return Bases.of(legs, k, Gram.added([(1, gram) for gram in grams]))

        return dict(chain(*ranks.gather(lambda: [(k, bases(k)) for k in dealt[ranks.rank]])))

    def _borrowed(self, shares: list[Share]) -> list[Composites]:
        """What each worker of this rank needs."""
        ranks, layout = self.team.ranks, self.step.shell.layout
        sources = {q: {q, *(p for p, _, _ in spans)} for q, spans in layout.items()}

        def messages() -> dict[int, dict[int, Composites]]:
            by_rank: dict[int, dict[int, Composites]] = defaultdict(lambda: defaultdict(dict))
            for worker, share in enumerate(shares):
                needed = {(k, p) for x in share.passes for q in x for k in x[q] for p in sources.get(q, [q])}
                for k, p in sorted(needed):
                    if row := self.rows.get(k, {}).get(p):
                        by_rank[worker * ranks.size // len(shares)][worker].setdefault(k, {}).update(row)
            return by_rank

        composites: dict[int, Composites] = defaultdict(lambda: defaultdict(dict))
        for message in ranks.exchange(messages).values():
            for worker, channels in message.items():
                for k, blocks in channels.items():
                    composites[worker][k].update(blocks)
        return [composites[worker] for worker in self.team.mine(range(len(shares)))]

    def _work_on(self, request: Request, share: Share, composites: Composites, sums: ShellSums | None) -> None:
        """It drops the `composites` of each pass when that is done."""
        if sums:
            sums.add_three_point(share.three_point)
        for channels_of in share.passes:
            own = {k: composites.pop(k, {}) for k in set(chain(*channels_of.values()))}
            for q, channels in channels_of.items():
                if sums and q in request.irreps:
                    sums.add(q, {k: own[k] for k in channels if k in request.channels})
                if request.advances and q in self.load.advance:
                    self._advance(q, {k: own[k] for k in channels})

    def _advance(self, q: Irrep, composites: Composites) -> None:
        for k, blocks in self.step.advance(q, composites).items():
            self._next_rows[k][q], self._next_grams[k][q] = blocks, gram_of(self.step, blocks)
