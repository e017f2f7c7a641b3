"""The commands about games: `list`, `solve` and `reproduce`."""

import inspect
import time
from pathlib import Path
from typing import Annotated, Any

import typer

from equigym import _checks
from equigym.cli.common import Json, Options, Scenario, parsed, show, show_fields
from equigym.envs.registration import ENVIRONMENTS
from equigym.errors import InputError, StorageError
from equigym.games import QuadraticGame, RoadGame
from equigym.io.flows import write_flow
from equigym.leaderboard.agents import find_agent, installed
from equigym.leaderboard.suites import built_in
from equigym.leaderboard.tables import Cell, Table
from equigym.scenarios import SCENARIOS
from equigym.solvers import solve
from equigym.storage import load, save


def _first_line(thing: Any) -> str:
    return (inspect.getdoc(thing) or "").partition("\n")[0]


def list_all() -> None:
    """List the environments, scenarios, agents and suites."""
    from gymnasium.envs.registration import load_env_creator

    classes: list[Any] = [load_env_creator(f"equigym.envs.{module}:{name}") for module, name in ENVIRONMENTS.values()]
    scenarios: list[list[Cell]] = [
        [name, ", ".join(inspect.signature(build).parameters), _first_line(build)] for name, build in SCENARIOS.items()
    ]
    agents: list[list[Cell]] = []
    for name in installed():
        try:
            agents.append([name, find_agent(name).track, ", ".join(find_agent(name).games)])
        except InputError as error:  # somebody's broken plug-in should not hide the others
            agents.append([name, "broken", str(error)])
    show(
        Table(
            "Environments", ["id", "default scenario"], [[i, kind._default] for i, kind in zip(ENVIRONMENTS, classes)]
        ),
        Table("Scenarios", ["name", "options", "what it is"], scenarios),
        Table("Agents", ["name", "track", "tasks"], sorted(agents, key=lambda row: str(row[1]))),
        Table("Suites", ["name", "file"], [[name, str(path)] for name, path in built_in().items()]),
    )


def solve_scenario(
    scenario: Scenario,
    tol: Annotated[float, typer.Option(help="The score to reach.")] = 1e-10,
    objective: Annotated[str, typer.Option(help="equilibrium, or social for the social optimum.")] = "equilibrium",
    options: Options = None,
    as_json: Json = False,
    out: Annotated[Path | None, typer.Option(help="Write the flows (.csv), or the whole solution (.npz).")] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw the solution (.png, .svg, .pdf or .jpg).")] = None,
) -> None:
    """Solve a game exactly."""
    check_output("--out", out, ".csv", ".npz")
    check_output("--plot", plot, ".png", ".svg", ".pdf", ".jpg")
    if out is not None and out.resolve() == Path(scenario).resolve():
        raise InputError(f"--out {out} would overwrite the input")
    game, began = load(scenario, **parsed("--set", options)), time.perf_counter()
    solution = solve(game, tol, objective=objective)
    fields: dict[str, Any] = {
        "scenario": scenario,
        "objective": objective,
        "score": solution.score,
        "gap": solution.gap,
    }
    fields |= {"converged": True, "iterations": solution.iterations, "seconds": round(time.perf_counter() - began, 4)}
    fields |= {} if isinstance(game, QuadraticGame) else {"potential": game.potential(solution.flow)}
    fields["social_cost"] = game.social_cost(solution.flow)
    if isinstance(game, RoadGame):
        fields["relative_gap"] = game._for_objective(objective).relative_gap(solution.flow)
    if solution.incentive is not None:
        fields["incentive"] = solution.incentive.tolist()
    if out is not None:
        save(solution, out) if out.suffix.lower() == ".npz" else write_flow(out, game, solution.flow)
    if plot is not None:
        from equigym.drawing import picture, scenes

        figure, what = picture.canvas(), "equilibrium" if objective == "equilibrium" else "social optimum"
        title = f"{Path(scenario).name}: {what}, score {solution.score:.2g}"
        picture.draw(figure, game, scenes.scene_of(game, solution.flow), title)
        picture.save(figure, plot)
    show_fields(fields, as_json)


def check_output(flag: str, path: Path | None, *kinds: str) -> None:
    """Refuse, before the work is done, a file that could not be written after it."""
    if path is not None:
        _checks.choice(f"kind of file for {flag}", path.suffix.lower(), kinds)
        if not path.parent.is_dir():
            raise StorageError(f"cannot write {path}: there is no folder {path.parent}")


def reproduce_papers(
    papers: Annotated[
        list[str] | None,
        typer.Argument(help="location, markovian, average-cost, commute or incentive. All by default."),
    ] = None,
    out: Annotated[Path, typer.Option(help="The folder for the tables and figures.")] = Path("reproduction"),
) -> None:
    """Repeat the source papers' experiments."""
    from equigym.reproduce import PAPERS, write

    for paper in [_checks.choice("paper", paper, PAPERS) for paper in papers or PAPERS]:
        finding = PAPERS[paper]()
        print(f"{finding.title}\n\n{finding.text()}\n")
        show(*finding.tables)
        print("Wrote", ", ".join(map(str, write(finding, out, paper))), end="\n\n")
