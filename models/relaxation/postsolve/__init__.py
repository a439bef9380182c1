"""What follows a search: the verdict on its plan, its cost under AC power flow, and its sensitivities."""
