"""Settings that would give wrong plans in some kinds of environment."""

from wuuct.contracts.config import SearchConfig
from wuuct.contracts.environment import Environment
from wuuct.errors import ConfigError


def require_fit_for_chance(config: SearchConfig, env: Environment) -> None:
    cause = f"would count on luck in {env.display_name()}, which is stochastic"
    _refuse_optimism(config, cause)
    if config.solver:
        raise ConfigError(f"solver=True {cause}: use solver=False")


def require_fit_for_two_players(config: SearchConfig, env: Environment) -> None:
    _refuse_optimism(config, f"would count on the opponent's help in {env.display_name()}")


def _refuse_optimism(config: SearchConfig, cause: str) -> None:
    if config.backup == "best":
        raise ConfigError(f"backup='best' {cause}: use backup='mean'")
    if config.selection in ("frontier", "portfolio"):
        raise ConfigError(f"selection={config.selection!r} {cause}: use selection='ucb'")
    if config.final_choice == "line":
        raise ConfigError(f"final_choice='line' {cause}: use final_choice='visits'")
