from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nrgkit.parallel import Task, schedule
from nrgkit.parallel.schedule import stretches
from nrgkit.parallel.teams import Teams


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.lists(st.tuples(st.integers(0, 5), st.just(0.0) | st.floats(1e-30, 1e9)), max_size=60), st.integers(1, 40))
def test_every_task_is_dealt_once_in_key_order_and_no_share_is_too_heavy(entries, workers):
    tasks = [Task((i,), group, cost) for i, (group, cost) in enumerate(entries)]
    shares = schedule(tasks, workers)
    assert len(shares) == workers
    assert sorted(task for share in shares for task in share) == tasks
    assert all(share == sorted(share) for share in shares)
    assert shares == schedule(tasks[::-1], workers)
    costs = [task.cost for task in tasks]
    assert max(sum(t.cost for t in share) for share in shares) <= 1.1 * sum(costs) / workers + 2 * max(costs, default=0)


@pytest.mark.parametrize(("groups", "workers", "most"), [(4, 2, 2), (4, 16, 1), (4, 5, 2), (3, 64, 2), (1, 2, 1)])
def test_workers_get_few_groups_and_equal_loads_from_rough_costs(groups, workers, most):
    random = np.random.default_rng(0)
    size = 6000
    estimates = random.uniform(1, 3, size)
    tasks = [Task((i,), i % groups, cost) for i, cost in enumerate(estimates)]
    true_costs = estimates * np.linspace(1, 4, size) * random.uniform(0.5, 1.5, size)
    shares = schedule(tasks, workers)
    assert max(len({task.group for task in share}) for share in shares) == most
    slowest = max(sum(true_costs[task.key] for task in share) for share in shares)
    assert true_costs.sum() / slowest > 0.85 * workers


@pytest.mark.parametrize("workers", [5, 16, 25])
def test_the_set_up_of_a_batch_counts_for_each_worker_that_takes_part_in_it(workers):
    costs = np.random.default_rng(2).uniform(0.5, 1.5, (10, 200)) * np.linspace(1, 2, 10)[:, None]
    shares = schedule([Task(key, 0, cost, key[0], 40.0) for key, cost in np.ndenumerate(costs)], workers)
    loads = [sum(task.cost for task in share) + 40 * len({task.batch for task in share}) for share in shares]
    assert max(loads) < np.median(loads) + 2 * costs.max()


@pytest.mark.parametrize("workers", [2, 3, 7, 40])
def test_a_worker_gets_neighbouring_batches_and_few_batches_are_shared(workers):
    costs = np.random.default_rng(1).uniform(1, 3, (12, 30)) * np.geomspace(1, 20, 12)[:, None]
    shares = schedule([Task(key, 0, cost, batch=key[0]) for key, cost in np.ndenumerate(costs)], workers)
    batches = [sorted({task.batch for task in share}) for share in shares]
    assert all(own == list(range(own[0], own[-1] + 1)) for own in batches)
    assert sum(map(len, batches)) < len(costs) + workers
    assert max(sum(task.cost for task in share) for share in shares) < costs.sum() / workers + costs.max()


def test_a_group_stays_whole_where_the_way_into_it_costs_more_than_the_wait():
    def shares(approach):
        tasks = [Task((z, n), z, 1.3 - 0.1 * z, n, 0.0, approach * n) for z in range(4) for n in range(40)]
        return [{task.group for task in share} for share in schedule(tasks, 4)]

    assert max(map(len, shares(0.0))) == 2
    assert sorted(map(list, shares(0.4))) == [[0], [1], [2], [3]]


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.integers(1, 40), st.integers(1, 7), st.lists(st.floats(1, 3), max_size=6), st.integers(1, 9))
def test_every_task_has_one_team_and_every_part_one_holder_in_each_team(size, threads, costs, fewest):
    tasks = [Task((z, n), z, cost, n) for z, cost in enumerate(costs) for n in range(5)]
    views = [Teams.of(SimpleNamespace(rank=rank, size=size), threads, tasks, fewest) for rank in range(size)]
    teams = set(views[0].members)
    assert sorted(rank for team in teams for rank in team) == list(range(size))
    assert min(map(len, teams)) >= min(fewest, size)
    assert sorted(task for team in teams for share in views[team[0]].shares(tasks) for task in share) == tasks
    for team in teams:
        assert all(views[rank].shares(tasks) == views[team[0]].shares(tasks) for rank in team)
        assert sorted(part for rank in team for part in views[rank].held(11)) == list(range(11))


def test_a_costlier_group_gets_more_ranks_and_a_finished_one_leaves_none_idle():
    tasks = [Task((z,), z, cost) for z, cost in enumerate([1.0, 2.0, 1.0])]
    assert list(map(len, Teams.of(SimpleNamespace(rank=0, size=16), 1, tasks).members)) == [4, 8, 4]
    left = [Task((2, n), 2, 1.0, n) for n in range(9)]
    assert all(Teams.of(SimpleNamespace(rank=rank, size=16), 1, tasks).shares(left)[0] for rank in range(16))


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.lists(st.lists(st.just(0.0) | st.floats(1e-3, 1e3), max_size=12), max_size=8), st.integers(1, 20))
def test_stretches_follow_the_batches_and_deal_each_item_once(costs, workers):
    batches = [{(i, j): cost for j, cost in enumerate(batch)} for i, batch in enumerate(costs)]
    shares = stretches(batches, workers)
    items = [item for share in shares for item in share]
    assert len(shares) == workers
    assert sorted(items) == [item for batch in batches for item in batch]
    assert [i for i, _ in items] == sorted(i for i, _ in items)


@pytest.mark.parametrize("workers", [2, 11, 30])
def test_small_items_fill_the_stretches_to_one_level(workers):
    costs = np.random.default_rng(3).uniform(size=(18, 150)) ** 8 * np.arange(1, 19)[:, None]
    shares = stretches([{(i, j): x for j, x in enumerate(row)} for i, row in enumerate(costs)], workers)
    assert max(sum(costs[item] for item in share) for share in shares) < 1.03 * costs.sum() / workers
