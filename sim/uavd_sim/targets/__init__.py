"""The benchmark of battery life: many missions, and the targets that they must meet."""
