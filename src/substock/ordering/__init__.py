"""From sales to the next order (`planner`), and the same period by period (`replaying`)."""
