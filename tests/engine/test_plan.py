import itertools

from dask.utils import key_split
from distributed.diagnostics.progress_stream import progress_quads
from hypothesis import given
from hypothesis import strategies as st

from mcfish.engine.plan import Plan
from mcfish.store.layout import layout_of
from mcfish.study.load import load_experiment
from tests.studies import GRID, small


def grid(populations, replicates):
    values = [0.1 + i / 1000 for i in range(populations)]
    return small(
        GRID | {"grid.m": {"set": "population.m", "values": values}, "replicates": replicates}
    )


def _bars(labels):
    states = ("all", "memory", "erred", "released", "processing", "queued")
    return {state: dict.fromkeys(labels, 1) for state in states}


@given(st.integers(1, 45), st.integers(1, 30_000), st.integers(1, 64), st.randoms())
def test_each_block_is_in_one_task_and_finished_ones_are_only_checked(count, size, threads, random):
    study = grid(count, size)
    layout = layout_of(study)
    every = list(itertools.product(range(len(study)), range(layout.blocks)))
    complete = set(random.sample(every, random.randrange(min(len(every), 20))))
    tasks = list(Plan(study, layout, complete).tasks(threads))
    assert sorted(block for task in tasks for block in task.blocks) == every
    assert {block for task in tasks if task.checking for block in task.blocks} == complete
    labels = {task.label for task in tasks}
    assert len(labels) <= 36
    assert {key_split((f"{label}-0abc", 1)) for label in labels} == labels
    # Dask's own layout of its bars, which cuts long names short.
    assert set(progress_quads(_bars(labels), nrows=12)["show-name"]) == labels


def test_every_scenario_is_reached_in_the_first_tenth_of_a_long_run():
    study = grid(5, 10**6)
    tasks = list(Plan(study, layout_of(study)).tasks(2))
    early = {scenario for task in tasks[: len(tasks) // 10] for scenario, _ in task.blocks}
    assert early == set(range(10))


def test_scenarios_that_share_a_population_share_a_task():
    study = grid(2, 100_000)
    first = next(Plan(study, layout_of(study)).tasks(2))
    assert {scenario for scenario, _ in first.blocks} == {0, 2}
    assert first.label == "m=0.1"


def test_dask_keeps_the_whole_label_and_no_markup():
    levels = {"<b>low-2</b>": {"population.m": 0.1}, "very-high": {"population.m": 0.3}}
    study = small({"grid.m": levels})
    labels = [task.label for task in Plan(study, layout_of(study)).tasks(2)]
    assert labels == ["m=_b_low\u20112__b_", "m=very-high"]
    assert [key_split((f"{label}-0abc", 1)) for label in labels] == labels


def test_levels_that_do_not_fit_a_bar_give_way_to_numbers():
    levels = {f"a very long name for level {at}": {"population.m": at / 10} for at in (1, 2)}
    study = small({"grid.m": levels})
    labels = [task.label for task in Plan(study, layout_of(study)).tasks(2)]
    assert labels == ["scenario 0", "scenario 1"]


def test_tasks_follow_the_size_of_the_cluster_and_shorten_at_the_end():
    study = load_experiment("survey-noise", {"replicates": 3_000_000})
    layout = layout_of(study, 100)
    plan, threads = Plan(study, layout), 2
    per_block = plan.seconds / (len(study) * layout.blocks)
    lengths = (per_block * len(task.blocks) for task in plan.tasks(lambda: threads))
    assert 1 < next(lengths) < 3
    threads = 1000
    assert 7 < next(lengths) < 9
    threads = 500
    rest = list(lengths)
    assert rest[0] > 2 * max(rest[-100:])
    assert threads / (sum(rest[-500:]) / 500) < 600  # tasks a second, where they are shortest
