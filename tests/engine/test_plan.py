import itertools

from dask.utils import key_split
from hypothesis import given
from hypothesis import strategies as st

from mcfish.engine.plan import Plan
from mcfish.store.layout import layout_of
from tests.studies import GRID, small


def grid(populations, replicates):
    values = [0.1 + i / 1000 for i in range(populations)]
    return small(
        GRID | {"grid.m": {"set": "population.m", "values": values}, "replicates": replicates}
    )


@given(st.integers(1, 45), st.integers(1, 30_000), st.integers(1, 64), st.randoms())
def test_each_block_is_in_one_task_and_finished_ones_are_only_checked(count, size, threads, random):
    study = grid(count, size)
    layout = layout_of(study)
    every = list(itertools.product(range(len(study)), range(layout.blocks)))
    complete = set(random.sample(every, random.randrange(min(len(every), 20))))
    tasks = list(Plan(study, layout, complete).tasks(threads))
    assert sorted(block for task in tasks for block in task.blocks) == every
    assert {block for task in tasks if task.checking for block in task.blocks} == complete
    assert len({task.label for task in tasks}) <= 36


def test_every_scenario_is_reached_in_the_first_tenth_of_a_long_run():
    study = grid(5, 10**6)
    tasks = list(Plan(study, layout_of(study)).tasks(2))
    early = {scenario for task in tasks[: len(tasks) // 10] for scenario, _ in task.blocks}
    assert early == set(range(10))


def test_scenarios_that_share_a_population_share_a_task():
    study = grid(2, 100_000)
    first = next(Plan(study, layout_of(study)).tasks(2))
    assert {scenario for scenario, _ in first.blocks} == {0, 2}
    assert first.label == "0.1|0.4 0.1 of study"


def test_dask_keeps_the_whole_label_and_no_markup():
    levels = {"<b>low-2</b>": {"population.m": 0.1}, "very-high": {"population.m": 0.3}}
    study = small({"grid.m": levels})
    labels = [task.label for task in Plan(study, layout_of(study)).tasks(2)]
    assert labels == ["_b_low\u20112__b_ of study", "very\u2011high of study"]
    assert [key_split((f"{label}-0abc", 1)) for label in labels] == [x.lstrip("_") for x in labels]
