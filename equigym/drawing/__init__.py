"""Pictures of games. Only `picture` loads matplotlib."""
