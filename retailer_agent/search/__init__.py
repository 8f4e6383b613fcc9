"""Price searches: objects that propose tariffs and are told the total demand for each."""
