"""When to plan, from which inputs, and which plan is in force."""
