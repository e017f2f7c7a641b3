import shutil

import numpy as np
import pytest
from scipy import stats

import equigym
from equigym.costs import BPR
from helpers import ROOT, SAVED_FORMS, damaged, same_game

KINDS = ["location", "mdp", "stationary", "road", "incentive"]


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(ROOT / "configs" / "scenarios", tmp_path / "scenarios")


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize("kind", KINDS)
def test_an_example_is_solved_and_played(folder, kind):
    assert equigym.run("oracle", folder / f"{kind}.toml").score <= 1e-6


def test_a_file_is_its_constructors_arguments(folder):
    built = equigym.RoadGame(
        [(1, 3), (1, 2), (2, 3), (2, 1)],
        BPR([8, 6, 9, 5], [500, 900, 700, 400]),
        [(1, 3), (2, 3)],
        [900, 300],
        options=[equigym.Option(2.5), equigym.Option(0, links=[1, 2, 3])],
        types=stats.lognorm(0.6, scale=3),
    )
    assert same_game(equigym.load(folder / "road.toml"), built)
    assert equigym.load(folder / "location.toml", mass=7).mass == 7


def test_a_table_can_come_from_npz(folder):
    before = equigym.load(folder / "incentive.toml")
    np.savez(folder / "arrays.npz", drivers=before.drivers)
    edit(folder / "incentive.toml", '{ file = "regions.csv", column = "drivers" }', '"arrays.npz"')
    assert same_game(equigym.load(folder / "incentive.toml"), before)


TABLE_FORMS = SAVED_FORMS | {
    "semicolons": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "tabs": lambda text: text.replace(",", "\t").encode(),
    "headers": lambda text: text.replace("region,drivers,", " Region , DRIVERS,").encode(),
    "title": lambda text: f"Regions, 2024\n{text}".encode(),
}


@pytest.mark.parametrize("form", TABLE_FORMS)
def test_files_as_people_save_them_give_the_same_game(folder, form):
    before = equigym.load(folder / "incentive.toml")
    for path in [folder / "regions.csv"] + [folder / "incentive.toml"] * (form in SAVED_FORMS):
        path.write_bytes(TABLE_FORMS[form](path.read_text("utf-8")))
    assert same_game(equigym.load(folder / "incentive.toml"), before)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("mdp.toml", "arrivals", "arivals", r"mdp.toml, line 5.*did you mean 'arrivals'"),
        ("mdp.toml", "intercept = -20", "intercpt = -20", r"line 21.*did you mean 'intercept'"),
        ("mdp.toml", "version = 1", "version = 2", "upgrade"),
        ("mdp.toml", "version = 1", "", "version"),
        ("mdp.toml", "slope = 1", "slope = -1", "must not decrease"),
        ("mdp.toml", "[3, 2, 3]", "[3000000, 200000, 3000000]", "limit"),
        ("transitions.csv", "0,1,1,1", "0,1,1,one", r"transitions.csv, line 4, column probability"),
        ("transitions.csv", "0,1,1,1", "0,1,1,0.8", r"transitions\[0, 1\] is 0.8"),
        ("transitions.csv", "0,1,1,1", "0,1,3,1", "line 4.*outside the shape"),
    ],
)
def test_a_mistake_gets_its_place(folder, file, old, new, message):
    edit(folder / file, old, new)
    with pytest.raises(ValueError, match=message):
        equigym.load(folder / "mdp.toml")


@pytest.mark.parametrize("kind", KINDS)
def test_damaged_text_ends_in_a_game_or_our_own_error(folder, kind):
    edit(folder / "road.toml", '"lognorm", parameters = { s = 0.6, ', '"uniform", parameters = { ')  # quick to tabulate
    rng, scenario, outcomes = np.random.default_rng(0), folder / f"{kind}.toml", set()
    files = [scenario] * 3 + [table for table in sorted(folder.glob("*.csv")) if table.name in scenario.read_text()]
    for n in range(300):
        path = files[n % len(files)]
        whole = path.read_text("utf-8")
        path.write_text(damaged(whole, rng), "utf-8")
        try:
            outcomes.add(equigym.load(scenario).mass > 0)
        except equigym.InputError as error:
            outcomes.add("refused" if str(folder) in str(error) else str(error))
        path.write_text(whole, "utf-8")
    assert outcomes == {True, "refused"}
