"""The hierarchical equations of motion: a bath of a few damped modes, with no discretization and no broadening."""
