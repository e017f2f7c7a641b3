"""The baseline agents, one algorithm to a file. EquiGym finds them by their entry points."""
