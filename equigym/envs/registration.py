"""The environment ids. An id's version rises whenever a learning result could change."""

import gymnasium

from equigym import _checks
from equigym.games import Game, IncentiveGame, LocationGame, MDPGame, StationaryMDPGame

REPOSITIONING = "equigym/Repositioning-v0"
MDP_ROUTING = "equigym/MDPRouting-v0"
STATIONARY_ROUTING = "equigym/StationaryRouting-v0"
COMMUTE = "equigym/Commute-v0"
INCENTIVE_DESIGN = "equigym/IncentiveDesign-v0"
DRIVER = "equigym/Driver-v0"

ENVIRONMENTS = {
    REPOSITIONING: ("repositioning", "RepositioningEnv"),
    MDP_ROUTING: ("mdp_routing", "MDPRoutingEnv"),
    STATIONARY_ROUTING: ("stationary_routing", "StationaryRoutingEnv"),
    COMMUTE: ("commute", "CommuteEnv"),
    INCENTIVE_DESIGN: ("incentive_design", "IncentiveDesignEnv"),
    DRIVER: ("driver", "DriverEnv"),
}
_USUAL: dict[type[Game], str] = {
    LocationGame: REPOSITIONING,
    MDPGame: MDP_ROUTING,
    StationaryMDPGame: STATIONARY_ROUTING,
    IncentiveGame: INCENTIVE_DESIGN,
}


def register() -> None:
    for env_id, (module, name) in ENVIRONMENTS.items():
        if env_id not in gymnasium.registry:
            home = f"equigym.envs.{module}"
            gymnasium.register(env_id, f"{home}:{name}", vector_entry_point=f"{home}:vector")


def full_id(name: str) -> str:
    """An id, which may be given without its namespace."""
    return _checks.choice("environment", f"equigym/{str(name).rpartition('equigym/')[2]}", ENVIRONMENTS)


def usual_id(game: Game) -> str:
    """The environment in which a game is played unless another is named."""
    return next((env_id for kind, env_id in _USUAL.items() if isinstance(game, kind)), COMMUTE)
