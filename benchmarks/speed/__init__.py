"""Our speed beside a baseline's. Each module but `timing` has a `rows()` that yields `Row`s."""
