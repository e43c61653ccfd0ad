"""The papers' tables, and properties against brute force."""

import csv
import itertools

import numpy as np
import pytest
from scipy.optimize import linprog
from support import optd, optd_json, refusal

from pdal_optd import DataError, InfeasibleError, OptdWarning
from pdal_optd.config import criteria_of
from pdal_optd.config.yaml_file import Entry
from pdal_optd.errors import about
from pdal_optd.metrics.table import read_sheet, write_table
from pdal_optd.selection import pareto
from pdal_optd.selection.decision import Table, decide

NAN = float("nan")
PAPER = {"sd": {"goal": "min", "weight": 0.4}, "points": {"goal": "max", "weight": 0.6}}
BOTH_MIN = {"a": "min", "b": "min"}


def read_table(path, columns):
    with about(path):
        return read_sheet(path, columns).table(columns)


def table(prefix="r", **columns):
    size = len(next(iter(columns.values())))
    return Table(
        [f"{prefix}{n + 1}" for n in range(size)],
        {name: np.array(values, float) for name, values in columns.items()},
    )


def choose(candidates, objectives=PAPER, **config):
    return decide(candidates, criteria_of(Entry({"objectives": objectives, **config})))


def epsilon(sd, low, high):
    return {
        "method": "epsilon-constraint",
        "optimize": "sd",
        "bounds": {"sd": {"max": sd}, "points": {"min": low, "max": high}},
    }


OMEGA = table(
    "omega",
    points=[387708, 388768, 396997, 402326],
    sd=[5.956, 5.950, 5.946, 5.947],
    seconds=[NAN, NAN, 23, 32],
)
PHI = table(
    "phi",
    points=[1021143, 1029798, 1038453, 1055760, 1064410, 1073060],
    sd=[4.038, 4.020, 4.005, 4.005, 4.017, 4.007],
    seconds=[NAN, NAN, 62, NAN, NAN, 70],
)


@pytest.mark.parametrize(
    ("candidates", "scores", "bounds", "by_epsilon", "quickest"),
    [
        (
            OMEGA,
            {"omega3": 238200.578, "omega4": 241397.978},
            (5.950, 300000, 400000),
            "omega3",
            "omega3",
        ),
        (PHI, {"phi4": 633457.602, "phi6": 643837.602}, (4.005, 1030000, 1070000), "phi4", "phi3"),
    ],
)
def test_the_papers_examples(candidates, scores, bounds, by_epsilon, quickest):
    raw = {"method": "weighted-sum", "normalize": "none"}
    result, best = (
        choose(candidates, selection=[raw, "weighted-sum", epsilon(*bounds)]),
        max(scores, key=scores.get),
    )
    assert result["pareto"] == list(scores) and result["chosen"] == best
    assert result["choices"][0]["scores"] == pytest.approx(scores, abs=0.002)
    assert [choice["id"] for choice in result["choices"]] == [best, best, by_epsilon]
    as_printed = choose(
        candidates, selection=[raw, epsilon(*bounds)], tie_break={"points": "min"}, final="fastest"
    )
    assert as_printed["chosen"] == as_printed["choices"][1]["id"] == quickest


def test_infeasibility_names_the_bound_and_the_nearest_value():
    with pytest.raises(
        InfeasibleError,
        match=r"points from 3000000 to 4000000: the nearest value is 402326 \(omega4\)",
    ):
        choose(OMEGA, selection=epsilon(5.950, 3000000, 4000000))
    with pytest.raises(
        InfeasibleError,
        match=r"together sd at most 5.946: "
        r"the nearest value is 5.947.*points at least 400000.*396997",
    ):
        choose(OMEGA, constraints={"sd": {"max": 5.946}, "points": {"min": 400000}})


def test_each_method_on_a_front_with_a_dent():
    front = table(a=[0, 1, 5, 10, 10], b=[10, 6, 4.5, 0, 10])
    methods = [
        None,
        "weighted-sum",
        *({"method": "weighted-metric", "norm": norm} for norm in (1, 2, "inf")),
    ]
    results = [choose(front, BOTH_MIN, selection=method) for method in methods]
    assert [result["chosen"] for result in results] == ["r2", "r2", "r2", "r2", "r3"]
    assert results[0]["choices"][0]["method"] == "balanced"
    assert results[3]["choices"][0]["scores"]["r2"] == pytest.approx(
        (0.5 * 0.01 + 0.5 * 0.36) ** 0.5
    )
    assert results[1]["choices"][0]["weight_range"]["a"] == pytest.approx([0.4, 0.8])
    standings = results[0]["candidates"].values()
    assert [(s["rank"], s["supported"]) for s in standings] == [
        (1, True),
        (1, True),
        (1, False),
        (1, True),
        (2, False),
    ]
    assert [s["crowding"] for s in standings] == [
        None,
        pytest.approx(1.05),
        pytest.approx(1.5),
        None,
        None,
    ]


@pytest.mark.parametrize("seed", range(25))
def test_ranks_against_brute_force_and_choices_against_units(seed):
    random = np.random.default_rng(seed)
    values = random.integers(0, 7, (random.integers(1, 5), random.integers(1, 25))).astype(float)
    signs = random.choice([1, -1], len(values))
    objectives = {
        f"o{n}": {"goal": "min" if sign > 0 else "max", "weight": random.random() + 0.01}
        for n, sign in enumerate(signs)
    }
    methods = [
        "balanced",
        "weighted-sum",
        {"method": "weighted-metric", "norm": 2},
        {"method": "weighted-metric", "norm": "inf"},
    ]
    result = choose(table(**dict(zip(objectives, values))), objectives, selection=methods)

    left = {f"r{n + 1}": costs for n, costs in enumerate(values.T * signs)}
    for rank in itertools.count(1):
        front = [
            name
            for name, own in left.items()
            if not any((other <= own).all() and (other < own).any() for other in left.values())
        ]
        assert front == [
            name for name, standing in result["candidates"].items() if standing["rank"] == rank
        ]
        if not (left := {name: costs for name, costs in left.items() if name not in front}):
            break
    rescaled = values * random.choice([0.001, 0.3048, 1000], (len(values), 1)) + 7
    again = choose(table(**dict(zip(objectives, rescaled))), objectives, selection=methods)
    assert [choice["id"] for choice in again["choices"]] == [
        choice["id"] for choice in result["choices"]
    ]


def test_one_candidate_a_constant_objective_and_empty_cells():
    assert choose(table(a=[1], b=[2]), BOTH_MIN, selection="weighted-sum")["chosen"] == "r1"
    assert choose(table(a=[1, 1], b=[3, 2]), BOTH_MIN)["chosen"] == "r2"
    with pytest.warns(OptdWarning, match="a is empty for r2"):
        assert choose(table(a=[1, NAN], b=[3, 2]), BOTH_MIN)["feasible"] == ["r1"]
    with pytest.raises(DataError, match="leaves no candidate"):
        choose(table(a=[NAN], b=[2]), BOTH_MIN)
    with pytest.raises(DataError, match="empty for phi4"):
        choose(PHI, selection=["weighted-sum", epsilon(4.005, 1030000, 1070000)], final="fastest")


@pytest.mark.parametrize(
    "content",
    [
        b"id,points,sd\na,387708,5.956\nb,100000,0.5\n",
        b'id,points,sd\n,,m\na,"387,708",5.956\nb,"100,000",0.500\n',
        "Trial 3\r\n\r\nID;Points;SD\r\na;387.708;5,956\r\nb;1e5;0,5\r\n;;\r\n".encode("utf-16"),
        'Name,POINTS,SD (m)\na,"387,708",5.956\nb,100 000,0.5%\n'.encode("utf-8-sig"),
        b"sep=;\nid\tpoints\tsd\tnote\na\t387708\t5,956\tcaf\xe9\nb\t100000\t0,5\n",
    ],
)
def test_tables_as_spreadsheets_save_them(tmp_path, content):
    (tmp_path / "t.csv").write_bytes(content)
    read = read_table(tmp_path / "t.csv", ["points", "sd"])
    assert (read.ids, read.columns["points"].tolist(), read.columns["sd"].tolist()) == (
        ["a", "b"],
        [387708, 100000],
        [5.956, 0.5],
    )


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,1\na,2", "Line 3 repeats the id"),
        ("a,many", "Line 2, sd: 'many'"),
        ("a,1,5", "more cells"),
        ('a,"1,234"', "ambiguous"),
        ("", "0 candidates"),
    ],
)
def test_bad_tables(tmp_path, rows, message):
    (tmp_path / "t.csv").write_text("id,sd\n" + rows)
    with pytest.raises(DataError, match=f"t.csv: .*{message}"):
        read_table(tmp_path / "t.csv", ["sd"])


def test_text_in_a_table_runs_no_formula(tmp_path):
    write_table(tmp_path / "t.csv", [{"a": "=1+1", "b": "@x", "c": -1.5, "d": (2, 9)}])
    assert list(csv.reader((tmp_path / "t.csv").read_text().splitlines()))[1] == [
        "'=1+1",
        "'@x",
        "-1.5",
        "2 9",
    ]


def test_the_command(tmp_path):
    (tmp_path / "t.csv").write_text("id,cost,speed\ncheap,1,2\nfast,5,9\npoor,6,1\n")
    arguments = ["select", tmp_path / "t.csv", "--config", config := tmp_path / "c.yaml"]
    config.write_text(
        "objectives: {cost: {goal: min}, speed: {goal: max, weight: 2}}\nselection: weighted-sum"
    )
    assert (
        optd_json(*arguments)["pareto"] == ["cheap", "fast"]
        and "Chosen: fast" in optd(*arguments).stdout
    )
    config.write_text("objectives: {cost: min}\nconstraints: {speed: {min: 10}}")
    assert "nearest value is 9 (fast)" in refusal(*arguments, status=3)
    config.write_text("objectives: {costs: min}")
    assert "Did you mean 'cost'" in refusal(*arguments, status=2)


def test_a_limit_with_a_unit_goes_by_the_tables(tmp_path):
    (tmp_path / "c.yaml").write_text("constraints: {tin_rmse: {max: 4.5cm}}")
    arguments = ["select", table := tmp_path / "t.csv", "--config", tmp_path / "c.yaml"]
    rows = "id,points,tin_rmse,unit\na,1,0.25,Feet\nb,2,0.125,{}\nc,3,0.01,\n"
    table.write_text(rows.format("ft"))
    assert optd_json(*arguments)["chosen"] == "b"
    table.write_text(rows.format("m"))
    assert "lengths are in ft and m" in refusal(*arguments, status=1)


def widest_margin(leads):
    """Over all weights that sum to 1."""
    size = leads.shape[1]
    rivals = {"A_ub": np.c_[-leads, np.ones(len(leads))], "b_ub": np.zeros(len(leads))}
    bounds = [(0, 1)] * size + [(None, None)]
    return -linprog(
        [0] * size + [-1], A_eq=[[1] * size + [0]], b_eq=[1], bounds=bounds, **rivals
    ).fun


@pytest.mark.parametrize("columns", [2, 3, 4, 7])
def test_extreme_points_of_a_large_front_are_those_of_one_program_per_row(columns):
    random = np.random.default_rng(0)
    front = abs(random.normal(0, 1, (120, columns)))
    front = (
        1
        - front
        / np.linalg.norm(front, axis=1, keepdims=True)
        * random.uniform(0.9, 1, (120, 1)) ** columns
    )
    front = np.vstack([front, front[:3]])
    scaled = pareto.normalised(front)
    margins = [widest_margin(scaled[(scaled != own).any(axis=1)] - own) for own in scaled]
    assert pareto.supported(front).tolist() == [margin > 1e-9 for margin in margins]


def test_a_straight_front_of_the_largest_size_has_two_extreme_points():
    along = np.arange(10_000.0)
    assert np.flatnonzero(pareto.supported(np.c_[along, -along])).tolist() == [0, 9999]
    assert pareto.supported(np.c_[along, 1 / (1000 + along)]).all()


def test_a_total_row_is_no_candidate(tmp_path):
    (tmp_path / "t.csv").write_text("id,gain\na,1\nb,2\nTotal,3\n```\n")
    with pytest.warns(OptdWarning, match="Line 4, Total"):
        assert read_table(tmp_path / "t.csv", ["gain"]).ids == ["a", "b"]


@pytest.mark.parametrize(("goal", "winner"), [("min", "r2"), ("max", "r3")])
def test_a_tie_break_follows_its_goal(goal, winner):
    tied = table(a=[1, 1, 1], b=[2, 2, 2], points=[20, 10, 30])
    assert choose(tied, BOTH_MIN, tie_break={"points": goal})["chosen"] == winner
