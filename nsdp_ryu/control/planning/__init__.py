"""When the solver is asked, and how its answer is rolled out."""
